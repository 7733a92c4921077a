"""A path with its held-out errors."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _core
from .._base.groups import entries_of
from .._base.text import counted, paragraph
from .._base.types import CvOptions, Floats, Integers
from .._input.keywords import checked
from .._saving import Tree, layout, to_tree
from .._views.summary import MOST_MEMBERS, Summary, Table
from . import advice, verdicts
from .base import Result, tabulate
from .candidate import Candidate
from .curve_end import CurveEnd
from .model import Model
from .path import PathFit
from .saving import save_result
from .setup import Setup

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A summary lists at most this many features, so that it fits on a screen.
MOST_FEATURES = 15


@dataclass(frozen=True, eq=False, repr=False)
class CrossValidation(Result):
    """A path, and how well each of its λs predicts rows that it did not see.

    Attributes
    ----------
    path : PathFit
        The fit to all rows.
    lambdas : ndarray of shape (L,)
        The leading λs of the path that every fold reached.
    mean, se : ndarray of shape (L,)
        The measure and its standard error.
    paired_se : ndarray of shape (L,)
        The standard error of its difference from that of ``best``, which is often far smaller.
    measure : str
        The name of the measure.
    n_folds : int
        The number of splits into training and held-out rows.
    fold_ids : ndarray of shape (n,)
        The first fold that held out each row, counting from 0; -1 if none did.
    predictions : ndarray of shape (n, L) or (n, L, K), or None
        Out of fold, on the link scale. A row that several folds held out has their mean, and
        one that none did has NaN. Imputed copies have their mean too. They are None with
        ``keep_predictions=False``.
    best_index, one_se_index : int
        The positions of ``lambda_min`` and ``lambda_1se``.
    ends_too_soon : bool
        Whether smaller λs than the grid has would be likely to predict better.
    fold_stop_reasons : tuple of str
        Why each fold's path ends, in the words of ``stop_reason``.
    candidates : tuple of Candidate
        Each penalty that was tried. With ``penalty="auto"`` the lasso comes first, and
        ``path.penalty`` and ``path.gamma`` say which won.

    Examples
    --------
    >>> import numpy as np, ncvrs
    >>> X = np.random.default_rng(0).standard_normal((200, 20))
    >>> X, y = X[:, 1:], 2 * X[:, 4] - X[:, 8] + X[:, 0]
    >>> cv = ncvrs.select(X, y, folds=5)
    >>> cv.lambda_1se > cv.lambda_min, list(cv.one_se.selected)
    (True, [3, 7])
    """

    path: PathFit
    measure: str
    lambdas: Floats
    mean: Floats
    se: Floats
    paired_se: Floats
    n_folds: int
    fold_ids: Integers
    predictions: Floats | None
    best_index: int
    one_se_index: int
    ends_too_soon: bool
    fold_stop_reasons: tuple[str, ...]
    candidates: tuple[Candidate, ...]
    # Each of the family's customary measures, with its values at the two chosen λs.
    _scores: tuple[tuple[str, float, float], ...]
    # The same measures, each with its value for the unpenalised features alone.
    _baseline: tuple[tuple[str, float], ...]
    # With kinship: the R² of the best model's fixed effects alone, and of a random one alone.
    _r2_of_parts: tuple[float, float] | None
    _chose_penalty: bool
    # Whether `max_features` ended the curve while the error was still falling.
    _falls_at_cap: bool
    # A wild value that decides the choice: its row, its column unless it is an outcome, and itself.
    _outlier: tuple[int, int | None, float] | None
    _is_table_of_counts: bool

    @property
    def lambda_min(self) -> float:
        """The best λ, whichever way the measure runs.

        ``penalty="auto"`` without ``max_features`` takes a smaller model than that of the least
        error, if one is within a tenth of a standard error of it.
        """
        return float(self.lambdas[self.best_index])

    @property
    def lambda_1se(self) -> float:
        """The largest λ that is within one standard error of the least error."""
        return float(self.lambdas[self.one_se_index])

    @cached_property
    def best(self) -> Model:
        """The model at ``lambda_min``."""
        return self.path[self.best_index]

    @cached_property
    def one_se(self) -> Model:
        """The model at ``lambda_1se``."""
        return self.path[self.one_se_index]

    @property
    def scores(self) -> dict[str, float]:
        """How well ``best`` predicts held-out rows, whatever the ``measure`` that chose it.

        It has the family's usual ones among ``"r2"``, ``"mae"``, ``"misclassification"``, ``"auc"``
        and ``"concordance"``. The last two need pairs of rows within a fold, so leaving out one
        row at a time gives neither.
        """
        return {name: best for name, best, _ in self._scores}

    @property
    def baseline(self) -> dict[str, float] | None:
        """The ``scores`` of the unpenalised features alone, on the same folds; or None."""
        return dict(self._baseline) or None

    @property
    def heritability(self) -> float | None:
        """That of the ``path``, which the folds share."""
        return self.path.heritability

    @checked
    def predict(
        self,
        X: Any,
        kind: str = "response",
        offset: ArrayLike | None = None,
        *,
        kinship: Any = None,
    ) -> NDArray[Any]:
        """Predict with ``best``. The arguments are those of ``ncvrs.Model.predict``."""
        return self.best.predict(X, kind, offset, kinship=kinship)

    def summary(self) -> Summary:
        """The selected features, how well they predict, and what ``one_se`` costs, as text."""
        return Summary(*self._blocks(), *self.best._wording().convexity_advice())

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the measure with its standard errors, both chosen λs, and the models' sizes.

        It draws on ``ax``, or on new axes, and returns them.
        """
        from .._views.plots import curves

        grid = curves.Grid(self.lambdas, self.path.n_nonzero, self.path._n_convex())
        return curves.cross_validation(
            grid, self.measure, self.mean, self.se, self.best_index, self.one_se_index, ax
        )

    def plot_sizes(self, ax: Axes | None = None) -> Axes:
        """Draw what a smaller model costs: the least error at each size, for each candidate.

        It draws on ``ax``, or on new axes, and returns them.
        """
        from .._views.plots import sizes

        curves = [
            sizes.Curve(candidate._title(), candidate.n_nonzero, candidate.mean)
            for candidate in self.candidates
        ]
        k = self.best_index
        chosen = sizes.Chosen(int(self.path.n_nonzero[k]), self.mean[k], self.se[k])
        return sizes.errors_by_size(curves, chosen, self.measure, ax)

    def to_frame(self, *, library: str | None = None) -> Any:
        """A data frame with a row for each λ compared.

        ``library`` is ``"pandas"`` or ``"polars"``; by default, the first that is installed.
        """
        count = len(self.lambdas)
        convex = self.path.locally_convex
        columns = {
            "lambda": self.lambdas,
            "mean": self.mean,
            "se": self.se,
            "n_nonzero": self.path.n_nonzero[:count],
            "locally_convex": None if convex is None else convex[:count],
        }
        return tabulate(columns, library)

    def save(self, file: str | PathLike[str]) -> None:
        """Write ``file`` for ``ncvrs.load``. If that fails, an old one stays whole."""
        save_result("cross_validation", self._tree(), self._setup, file)

    @classmethod
    def _of(
        cls, found: _core.CrossValidation, path: PathFit, options: CvOptions
    ) -> CrossValidation:
        setup = path._setup
        candidates = tuple(
            Candidate(**setup.take(candidate, layout.CANDIDATE)) for candidate in found.candidates
        )
        values = setup.take(found, layout.CV)
        if setup.copies > 1:
            values |= _of_one_copy(values, setup)
        return cls(path=path, measure=options.measure, candidates=candidates, **values)

    @property
    def _setup(self) -> Setup:
        return self.path._setup

    def _tree(self) -> Tree:
        return to_tree(self, layout.CV) | {
            "path": self.path._tree(),
            "candidates": [to_tree(candidate, layout.CANDIDATE) for candidate in self.candidates],
        }

    def _blocks(self) -> list[str | Table]:
        words = self.best._wording()
        path = self.path
        stated = verdicts.stated(self.scores) or f"{self.measure} {self.mean[self.best_index]:.4g}"
        method = f"{self.n_folds}-fold cross-validation" if self.n_folds > 1 else "a validation set"
        lines = [
            f"{words.size()} selected by {method}",
            f"On held-out rows: {stated} (a little optimistic; ncvrs.validate is not)",
            *verdicts.on_parts(self.scores, self.baseline, self._r2_of_parts),
            *self._choice(),
            *words.legend(),
        ]
        sizes = self._setup.sizes(path.support_coef[self.best_index])
        order = np.argsort(-(sizes * path.support_scale)[sizes != 0], kind="stable")
        entries = entries_of(self._setup.groups, words.support[order])
        shown = order[[k for entry in entries[:MOST_FEATURES] for k in entry]]
        blocks: list[str | Table] = ["\n".join(lines), words.table(shown, {}, MOST_MEMBERS)]
        if (more := len(entries) - MOST_FEATURES) > 0:
            blocks.append(f"... and {more} with smaller effects, which best.summary() lists")

        how = f"{self._about_best()}\n{self._about_one_se()}"
        end = self._end()
        if (reason := end.first_cut()) and not end.is_cut_at_best():
            how += f"\n{paragraph(end.cut_by_fold(reason))}"
        doubts = filter(None, [*self._cautions_about_data(), end.doubt()])
        cautions = [paragraph(f"Caution: {doubt}") for doubt in doubts]
        on_counts = advice.on_counts(path.dispersion, self._setup)
        notes = *cautions, *words.cautions(), *on_counts, *advice.on_input(self._setup)
        return [*blocks, how, *notes]

    def _winner(self) -> Candidate:
        chosen = self.path.penalty, self.path.gamma
        return next(
            candidate
            for candidate in self.candidates
            if (candidate.penalty, candidate.gamma) == chosen
        )

    def _choice(self) -> list[str]:
        """Which penalty won, if there was a choice; and whether a cap held the model back."""
        lines = []
        if self._chose_penalty:
            lines.append(
                verdicts.contest(self.candidates, self._winner(), self.best_index, self.measure)
            )
        if self._falls_at_cap:
            most = self._setup.options.max_features
            lines.append(f"The error was still falling at max_features={most}")
        return lines

    def _about_best(self) -> str:
        best = self.best_index
        line = (
            f"This is best: {self._setup.title()} on {counted(self._setup.n_rows, 'row')}, "
            f"at lambda={self.lambda_min:.4g}"
        )
        if best != self._winner().best_index:
            return f"{line}\nIt is the smallest model whose error is as good as the least"
        return line

    def _about_one_se(self) -> str:
        """What the simpler model costs."""
        best, one_se = self.best_index, self.one_se_index
        if one_se == best:
            return "one_se is the same model"
        cost = abs(float(self.mean[one_se]) - float(self.mean[best]))
        verdict = verdicts.cost_of_one_se(self.measure, cost, float(self.paired_se[one_se]))
        size = self.path.n_nonzero[one_se]
        if np.array_equal(self.one_se.support, self.best.support):
            return f"one_se shrinks the same features, and is {verdict}"
        return f"one_se has {counted(size, 'feature')}, and is {verdict}"

    def _cautions_about_data(self) -> list[str]:
        cautions = [verdicts.TABLE_OF_COUNTS] if self._is_table_of_counts else []
        if self._outlier:
            cautions.append(verdicts.wild_value(self._setup, *self._outlier))
        return cautions

    def _end(self) -> CurveEnd:
        return CurveEnd(
            path=self.path,
            options=self._setup.options,
            lambdas=self.lambdas,
            best_index=self.best_index,
            n_folds=self.n_folds,
            fold_stop_reasons=self.fold_stop_reasons,
            ends_too_soon=self.ends_too_soon,
            chose_penalty=self._chose_penalty,
        )

    def __repr__(self) -> str:
        return (
            f"<CrossValidation: {self._setup.title()}, {self.n_folds} folds, "
            f"lambda_min={self.lambda_min:.4g}, {counted(len(self.best.support), 'feature')}>"
        )


def _of_one_copy(values: dict[str, Any], setup: Setup) -> dict[str, Any]:
    """The fields that go with the rows, which the extension has for each imputed copy."""
    n = setup.shape[0]
    predictions, outlier = values["predictions"], values["_outlier"]
    if predictions is not None:
        predictions = predictions.reshape(setup.copies, n, *predictions.shape[1:]).mean(axis=0)
    return {
        "fold_ids": values["fold_ids"][:n].copy(),
        "predictions": predictions,
        "_outlier": outlier and (outlier[0] % n, *outlier[1:]),
    }
