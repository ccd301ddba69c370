"""What is compared, and how the built-in model is trained."""

from dataclasses import replace

from .student import Architecture
from .training import Lesson

#: The share of the input that the losses expect `blend` to leave in, and the strength that the model ships with.
DRY, STRENGTH = 0.3, 0.7

CHOSEN = Architecture()
#: Each of these gets the same brief lesson.
RIVALS = {
    "the chosen one": CHOSEN,
    "48 frames of look-ahead": replace(CHOSEN, lookahead=48),
    "a width of 128": replace(CHOSEN, width=128),
    "128 bands, from 40 ms frames": replace(CHOSEN, bands=128),
    "a dry share for each frame": replace(CHOSEN, adaptive=True),
}
BRIEF = Lesson(updates=600, learning_rate=0.012, taught=4)

#: Each lesson goes on from the one before.
LESSONS = (Lesson(updates=4800, learning_rate=0.01, batch=32, cool_down=0.3, seed=1),)
