"""What is compared, and how a model is trained."""

from .student import Architecture
from .training import Lesson

ARCHITECTURES = {
    "dense": Architecture(),
    "recurrent": Architecture("recurrent"),
    "recurrent-harmonics": Architecture("recurrent", harmonics=True),
    "attention": Architecture("attention"),
    "attention-harmonics": Architecture("attention", harmonics=True),
}
#: Each architecture gets this lesson. It has no teacher, so that the time goes to the architecture itself.
TRIAL = {"cpu": Lesson(1, 0.01, batch=16), "gpu": Lesson(1, 0.01, batch=128)}

#: Each lesson goes on from the one before. A CPU has time only to go on from a trained model. With over 340 examples,
#: attention across bands would have more sequences than the 65,535 that one dimension of a CUDA grid holds.
LESSONS = {
    "cpu": (Lesson(1, 0.003, batch=32, teachers={"zipformer": 0.25, "whisper": 0.375}, seed=1),),
    "gpu": (
        Lesson(0.4, 0.01, batch=320, seed=1),
        Lesson(0.3, 0.005, batch=256, teachers={"zipformer": 0.5, "whisper": 0.5}, seed=2),
        Lesson(0.3, 0.003, batch=256, teachers={"zipformer": 0.5, "whisper": 0.5, "wav2vec2": 0.125}, seed=3),
    ),
}
#: The lesson in which a student copies two models.
MERGING = {"cpu": Lesson(1, 0.003, batch=16, seed=100), "gpu": Lesson(1, 0.003, batch=256, seed=100)}
#: Finished models are scored at each of these.
STRENGTHS = (0.6, 0.7, 0.8)
