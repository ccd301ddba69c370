"""What is compared, and how the built-in model is trained."""

from dataclasses import replace

from .student import Architecture
from .training import Lesson

#: The strength that the model ships with.
STRENGTH = 0.7
#: The finished model is scored at each of these.
STRENGTHS = (0.6, 0.7, 0.8)

CHOSEN = Architecture()
#: Each of these gets the same brief lesson.
RIVALS = {
    "the shipped one": CHOSEN,
    "48 frames of look-ahead": replace(CHOSEN, lookahead=48),
    "a width of 128": replace(CHOSEN, width=128),
    "128 bands, from 40 ms frames": replace(CHOSEN, bands=128),
    "a dry share for each frame": replace(CHOSEN, adaptive=True),
}
BRIEF = Lesson(updates=600, learning_rate=0.012, teachers=("Whisper",))

#: Each lesson goes on from the one before.
LESSONS = (
    Lesson(updates=4800, learning_rate=0.01, batch=32, cool_down=0.3, seed=1),
    Lesson(updates=4200, learning_rate=0.004, dry=0.2, teachers=("Zipformer", "Whisper") * 2, cool_down=0.8, seed=2),
)
