"""The base class of the models that need no other model to start from."""

from typing import Any

from skhmtsr._acoustic.model import AcousticModel
from skhmtsr._core.params import check_choice, check_int, check_real
from skhmtsr._decoding.supervision import Supervision
from skhmtsr._estimators.base.fitted import FittedModel
from skhmtsr._estimators.base.model import SpeechModel
from skhmtsr._training.em import Trainer
from skhmtsr._training.seeding import EMISSIONS


class TrainedFromScratch(SpeechModel):
    """A model that ``fit`` trains by EM, with mixtures that grow."""

    n_mix: int
    n_iter: int
    tol: float
    emission: str
    variance_floor: float
    verbose: int

    def _check_parameters(self) -> None:
        check_int(self, "n_mix", 1)
        check_int(self, "n_iter", 0)
        check_real(self, "tol", 0)
        check_real(self, "variance_floor", 0, above=True)
        check_choice(self, "skips", True, False)
        check_choice(self, "emission", *EMISSIONS)

    def _set_up(self, *args: Any, **options: Any) -> AcousticModel:
        """Set the vocabulary, and return a model of its units that has no pdfs yet."""
        raise NotImplementedError

    def _train(self, model: AcousticModel, trainer: Trainer, data: Supervision) -> AcousticModel:
        """Return the model after all the passes of training."""
        raise NotImplementedError

    def _run_em(self, model: AcousticModel, data: Supervision) -> AcousticModel:
        """Call ``_train``, and keep the history of its passes. Run it under ``_cached``."""
        with Trainer(data.corpus(self.n_jobs), type(self).__name__, self.verbose) as trainer:
            trainer.use(data.trellises)
            model = self._train(model, trainer, data)
        self.history_ = trainer.history
        self.n_iter_, self.converged_ = trainer.n_iter, trainer.converged
        return model


def set_up_like(
    model: TrainedFromScratch, source: FittedModel, *args: Any, **options: Any
) -> AcousticModel:
    """Give a model its vocabulary and the features of ``source``, without training it.

    ``FittedModel(model).with_acoustic`` then makes it a fitted one.
    """
    model.n_features_in_, model._front_end = source.root.n_features_in_, source.front_end
    return model._set_up(*args, **options)
