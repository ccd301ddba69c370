"""Fits a candidate, or takes it up from a fit that was interrupted."""

import contextlib
import hashlib

from ..errors import ModelError
from ..files import container
from ..files.guard import guarded
from ..parallel.corpus import Corpus
from ..progress import log
from .pipeline import Pipeline


def fit_candidate(pipeline: Pipeline, corpus: Corpus) -> Pipeline:
    """The fitted pipeline. It is kept until the whole fit has ended, so that a second try need not train it again."""
    if corpus.finished is None:
        pipeline.fit(corpus)
        return pipeline
    path = corpus.finished / f"{hashlib.sha256(str(pipeline).encode()).hexdigest()[:16]}.safetensors"
    # It is no input of the job, so if it is damaged, it may be replaced.
    with guarded(), contextlib.suppress(ModelError), container.read(path, "candidate") as content:
        finished = Pipeline.parse(content["pipeline"])
        finished.restore(content["state"])
        log.info("Took it up from %s.", corpus.finished)
        return finished
    pipeline.fit(corpus)
    container.write(path, "candidate", {"pipeline": str(pipeline), "state": pipeline.state()})
    return pipeline
