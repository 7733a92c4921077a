"""The solutions along a grid of λs."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _core
from .._base.text import counted, paragraph, some_of
from .._base.types import FitWithData, Floats, Integers, Solutions, Unpenalised
from .._base.warnings import warn
from .._input.keywords import checked
from .._input.options import as_choice, as_count, as_flag, as_number, is_integer
from .._saving import Tree, layout
from .._views.summary import Summary, Table
from .._views.tables import storable
from . import advice
from .assumptions import DOUBTFUL_WEIGHTS
from .base import tabulate
from .fitted import Baseline, Fitted, coefficient_columns
from .model import Model
from .saving import save_result
from .setup import Setup
from .stops import cause_of_stop

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .._views.plots.paths import Lines


# The options whose values the extension may choose.
CHOSEN_OPTIONS = (
    "penalty",
    "gamma",
    "family_parameter",
    "heritability",
    "kinship_factor",
    "has_estimate",
)
CRITERIA = ("aic", "bic", "ebic")
# The columns of `to_frame("lambdas")`.
BY_LAMBDA = (
    "intercept",
    "n_nonzero",
    "deviance",
    "log_likelihood",
    *CRITERIA,
    "violation",
    "locally_convex",
)


@dataclass(frozen=True, eq=False, repr=False)
class PathFit(Fitted):
    """A path of L models, each certified stationary over all p features.

    ``path[k]`` is the ``ncvrs.Model`` at ``lambdas[k]``. A path has a length, and iterates over
    its models. With K classes or outcomes, ``intercept``, ``support_coef``, ``coef`` and
    predictions have an axis of K after that of the λs.

    Attributes
    ----------
    lambdas : ndarray of shape (L,)
        The λs that were solved, in decreasing order.
    intercept : ndarray of shape (L,)
        On the scale of X, as the coefficients are. Zero for a family that has none.
    thresholds : ndarray of shape (L, K - 1) or None
        For ordered classes: the t of P(y ≤ k) = 1/(1 + exp(η - t)), in place of an intercept.
    support : ndarray
        The columns that are ever nonzero.
    support_coef : ndarray of shape (L, len(support))
        Their coefficients.
    support_scale : ndarray
        Those columns' standard deviations; without an intercept, their root mean squares.
    n_nonzero : ndarray of shape (L,)
        The number of selected columns.
    deviance : ndarray of shape (L,)
        Summed over the rows. For gaussian, the residual sum of squares.
    log_likelihood : ndarray of shape (L,)
        For Cox, the log of the partial likelihood.
    aic, bic, ebic : ndarray of shape (L,)
        The criteria that ``select`` minimises.
    dispersion : float
        The σ² by which it first divides their −2ℓ. That is 1, unless counts or proportions are
        plainly overdispersed.
    n_iter : ndarray of shape (L,)
        The sweeps and Newton steps that each λ took.
    violation : ndarray of shape (L,)
        The largest breach of the stationarity conditions, which is at most ``tol``.
    stop_reason : {"complete", "saturated", "max_features", "max_iter", "past_best"}
        Why the path ends where it does.
    lambda_star : float or None
        The largest λ at which the objective is not locally convex, or 0.0 if there is none.
    locally_convex : ndarray of shape (L,) or None
        Whether each λ lies above ``lambda_star``. Both are None with ``convexity=False``.

    Examples
    --------
    >>> import numpy as np, ncvrs
    >>> X = np.random.default_rng(0).standard_normal((200, 20))
    >>> X, y = X[:, 1:], 2 * X[:, 4] - X[:, 8] + X[:, 0]
    >>> path = ncvrs.fit(X, y)
    >>> path
    <PathFit: gaussian MCP (gamma=3), 100 lambdas, 19 features, complete>
    >>> path.coef.shape, list(path.select("ebic").selected)
    ((100, 19), [3, 7])
    """

    lambdas: Floats
    intercept: Floats
    support_scale: Floats
    n_nonzero: Integers
    deviance: Floats
    log_likelihood: Floats
    aic: Floats
    bic: Floats
    ebic: Floats
    dispersion: float
    violation: Floats
    n_iter: Integers
    stop_reason: str
    lambda_star: float | None
    locally_convex: NDArray[np.bool_] | None
    # For each λ, whether a criterion that picks it has only run to the end of the path.
    _overfitted: NDArray[np.bool_]
    # Why the solver gave up, if `stop_reason` is "max_iter".
    _shortfall: str | None

    @cached_property
    def coef(self) -> Floats:
        """All coefficients, with shape (L, p) or (L, K, p). Built on first use."""
        return self._full_coef()

    def __len__(self) -> int:
        return len(self.lambdas)

    def __iter__(self) -> Iterator[Model]:
        return (self[k] for k in range(len(self)))

    def __getitem__(self, index: int) -> Model:
        if not is_integer(index):
            raise TypeError(f"a path's index must be an integer, not {index!r}; at() takes lambda")
        if not -len(self) <= index < len(self):
            raise IndexError(f"index {index} is outside a path of {counted(len(self), 'lambda')}")
        return self._model(_core.point(self._solutions, int(index) % len(self)))

    @checked
    def at(
        self,
        lam: float,
        X: Any = None,
        y: ArrayLike | None = None,
        *,
        sample_weight: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        strata: ArrayLike | None = None,
        kinship: Any = None,
    ) -> Model:
        """The model at any λ.

        Parameters
        ----------
        lam : float
            The λ wanted.
        X, y, sample_weight, offset, strata, kinship
            The data that the path was fitted to. Given these, it solves and certifies that λ.
            Without them it interpolates linearly between the neighbouring solutions, marks the
            model ``interpolated``, and refuses a λ outside the path.
        """
        lam = as_number(lam, "lam")
        if not 0 <= lam < np.inf:
            raise ValueError(f"lam must be finite and at least 0, not {lam}")
        if any(given is not None for given in (X, y, sample_weight, offset, strata, kinship)):
            return self._solve(lam, self._with_data(X, y, sample_weight, offset, strata, kinship))
        if (point := _core.interpolate(self._solutions, lam)) is None:
            raise ValueError(
                f"lam must lie within the path, from {self.lambdas[-1]:.6g} to "
                f"{self.lambdas[0]:.6g}, not at {lam}; at(lam, X, y) solves any lambda"
            )
        return self._model(point)

    def select(self, criterion: str = "bic") -> Model:
        """The model with the smallest ``criterion``: ``"aic"``, ``"bic"`` or ``"ebic"``.

        The choice allows for the path's ``dispersion``. It warns if the model is the overfitted end
        of the path, or has a feature without a finite estimate; and if the weights were taken as
        counts, but plainly are not.
        """
        criterion = as_choice(criterion, "criterion", CRITERIA)
        index = self._pick(criterion)
        if self._setup.has_doubtful_weights:
            warn(DOUBTFUL_WEIGHTS)
        if self._overfitted[index]:
            warn(self._overfitting([criterion]))
            return self[index]
        model = self[index]
        advice.warn_if_separating(model.separating)
        return model

    @checked
    def predict(
        self,
        X: Any,
        kind: str = "response",
        offset: ArrayLike | None = None,
        *,
        kinship: Any = None,
    ) -> NDArray[Any]:
        """Predict with shape (rows, L) or (rows, L, K).

        The arguments are those of ``ncvrs.Model.predict``.
        """
        return self._predict(X, kind, offset, kinship)

    def summary(self) -> Summary:
        """What each criterion picks, and the path's extent, certificate and convexity, as text."""
        rows, columns = self._setup.n_rows, self.n_features
        end = "complete"
        if self.stop_reason != "complete":
            end = f"cut where {self._cause_of_stop()}"
        models = {name: self[self._pick(name)] for name in CRITERIA}
        picks = [
            (name.upper(), model.lam, len(model.support), some_of([*model.selected_groups]))
            for name, model in models.items()
        ]
        overfitted = [name for name in CRITERIA if self._overfitted[self._pick(name)]]
        details = [
            f"{counted(len(self), 'lambda')} from {self.lambdas[0]:.4g} to "
            f"{self.lambdas[-1]:.4g}; {end}",
            f"Largest violation of stationarity {self.violation.max():.1e} "
            f"(tol {self._setup.options.tol:g})",
            self._convexity(),
            *advice.on_family(self._setup),
        ]
        cautions = advice.cautions(self._setup)
        if overfitted:
            cautions.append(paragraph(f"Caution: {self._overfitting(overfitted)}"))
        if self._setup.has_doubtful_weights:
            cautions.append(paragraph(f"Caution: {DOUBTFUL_WEIGHTS}"))
        return Summary(
            f"{self._setup.title()} path: {counted(rows, 'row')}, {counted(columns, 'feature')}",
            Table(("chosen by", "lambda", "features", "selected"), picks, text=3),
            *advice.on_dispersion(self.dispersion, self._setup),
            *advice.on_counts(self.dispersion, self._setup),
            *cautions,
            "\n".join(details),
            *advice.on_input(self._setup),
        )

    def plot(
        self,
        ax: Axes | None = None,
        *,
        labels: int = 7,
        standardize: bool = False,
        by_group: bool | None = None,
        output: Any = None,
    ) -> Axes:
        """Draw the coefficients against λ, shaded where the path is not locally convex.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw. It is returned.
        labels : int
            How many features to name: those that enter early and stay large.
        standardize : bool
            Whether to draw each coefficient per standard deviation of its column. If not, and
            one feature's unit would flatten the others, the axis is logarithmic.
        by_group : bool, optional
            Whether to draw one line for each group: the length of its coefficients. That is the
            default if there are groups.
        output : label, optional
            The class or outcome whose coefficients to draw. By default, a model with several
            has a line for the length of each feature's.
        """
        from .._views.plots import paths

        labels = as_count(labels, "labels")
        standardize = as_flag(standardize, "standardize")
        lines = self._lines(output)
        names = self._titles
        groups = self._setup.groups
        if by_group is not None and not as_flag(by_group, "by_group"):
            groups = None
        elif by_group and not groups:
            raise ValueError("by_group needs a path that was fitted with feature_groups")
        title = self._setup.title()
        if output is not None:
            title += f", {self._setup.output_noun} {output}"
        return paths.coefficients(
            lines, title, ax, features=names, groups=groups, labels=labels, standardize=standardize
        )

    def to_frame(self, kind: str = "coef", *, library: str | None = None) -> Any:
        """The path as a tidy data frame.

        Parameters
        ----------
        kind : {"coef", "lambdas"}
            A row for each λ and each feature that is ever selected; or a row for each λ, with its
            intercept, size, fit and certificate. Several classes or outcomes have a row each.
        library : {"pandas", "polars"}, optional
            By default, the first of these that is installed.
        """
        if as_choice(kind, "kind", ("coef", "lambdas")) == "lambdas":
            return tabulate(self._columns_by_lambda(), library)
        count = self.support_coef[0].size
        convex = self.locally_convex
        columns = {
            "lambda": np.repeat(self.lambdas, count),
            **coefficient_columns(self._setup, self.support, self.support_coef),
            "locally_convex": None if convex is None else np.repeat(convex, count),
        }
        return tabulate(columns, library)

    def save(self, file: str | PathLike[str]) -> None:
        """Write ``file`` for ``ncvrs.load``. If that fails, an old one stays whole."""
        save_result("path", self._tree(), self._setup, file)

    def __repr__(self) -> str:
        size = f"{counted(len(self), 'lambda')}, {counted(self.n_features, 'feature')}"
        return f"<PathFit: {self._setup.title()}, {size}, {self.stop_reason}>"

    @classmethod
    def _of(cls, found: _core.PathFit, setup: Setup) -> PathFit:
        variances = found.outcome_variances if setup.labels.outcomes else None
        setup = replace(
            setup.with_options({name: getattr(found, name) for name in CHOSEN_OPTIONS}),
            has_wild_residuals=found.has_wild_residuals,
            has_relatives=found.has_relatives,
            n_uninformative_sets=found.n_uninformative_sets,
            dropped=(*found.dropped,) or setup.dropped,
            variances=variances,
            has_doubtful_weights=found.has_doubtful_weights,
            unpenalised=found.unpenalised and Unpenalised(*found.unpenalised),
        )
        baseline = None
        if found.baseline:
            n_strata = None if setup.labels.strata is None else len(setup.labels.strata)
            baseline = Baseline(n_strata, *found.baseline)
        return cls(_setup=setup, _baseline=baseline, **setup.take(found, layout.PATH))

    def _tree(self) -> Tree:
        return self._tree_of(layout.PATH)

    def _columns_by_lambda(self) -> dict[str, Any]:
        columns = {"lambda": self.lambdas} | {name: getattr(self, name) for name in BY_LAMBDA}
        if not (outputs := self._setup.labels.outputs):
            return columns
        repeated = {
            name: np.repeat(values, len(outputs))
            for name, values in columns.items()
            if values is not None
        }
        leading = {"lambda": None, self._setup.output_noun: storable(outputs) * len(self)}
        return leading | repeated | {"intercept": self.intercept.ravel()}

    def _n_convex(self) -> int | None:
        return None if self.locally_convex is None else int(self.locally_convex.sum())

    def _lines(self, output: Any = None) -> Lines:
        from .._views.plots.paths import Lines

        coef = self.support_coef
        outputs = self._setup.labels.outputs
        if output is not None:
            if output not in (outputs or ()):
                known = f"one of {some_of(outputs)}" if outputs else "left out for one outcome"
                raise ValueError(f"output must be {known}, not {output!r}")
            coef = coef[:, (outputs or ()).index(output)]
        are_lengths = coef.ndim > 2
        return Lines(
            lambdas=self.lambdas,
            support=self.support,
            support_coef=self._setup.sizes(coef) if are_lengths else coef,
            support_scale=self.support_scale,
            n_convex=self._n_convex(),
            are_lengths=are_lengths,
        )

    def _cause_of_stop(self) -> str:
        return cause_of_stop(
            self.stop_reason, self._shortfall, self._setup.options, self._setup.family
        )

    def _pick(self, criterion: str) -> int:
        return _core.least_criterion(getattr(self, criterion), self.log_likelihood, self.dispersion)

    def _overfitting(self, criteria: list[str]) -> str:
        names = " and ".join(name.upper() for name in criteria)
        size = min(self.n_nonzero[self._pick(name)] for name in criteria)
        other = "" if self._overfitted[self._pick("ebic")] else ', or path.select("ebic")'
        return (
            f"{names} picked the overfitted end of the path, with {counted(size, 'feature')} for "
            f"{counted(self._setup.n_rows, 'row')}. So many can fit noise, and the criterion "
            f"rewards that. Cross-validate with ncvrs.select(X, y){other}."
        )

    def _convexity(self) -> str:
        if self.locally_convex is None:
            return "Local convexity was not checked"
        if self.locally_convex.all():
            return "Locally convex throughout"
        first = counted(int(self.locally_convex.sum()), "lambda")
        return f"Locally convex above lambda*={self.lambda_star:.4g} (the first {first})"

    def _lambdas(self) -> Floats:
        return self.lambdas

    @cached_property
    def _solutions(self) -> Solutions:
        convex = self.locally_convex
        nuisance = self._baseline.log_steps if self._baseline else self.thresholds
        nuisance = self._random_weights if nuisance is None else nuisance
        return Solutions(
            models=self._models(),
            intercepts=self.intercept.ravel().tolist(),
            nuisance=np.empty((len(self), 0)) if nuisance is None else nuisance,
            separates=self._separates,
            locally_convex=None if convex is None else convex.tolist(),
        )

    def _model(self, point: _core.Point) -> Model:
        has_outputs = self._setup.labels.outputs is not None
        return Model(
            _setup=self._setup,
            _baseline=self._baseline and replace(self._baseline, log_steps=point.nuisance),
            thresholds=None if self.thresholds is None else point.nuisance,
            _random_weights=None if self._random_weights is None else point.nuisance,
            _constant=point.constant if has_outputs else point.constant.item(),
            support=point.support,
            support_coef=point.support_coef if has_outputs else point.support_coef[0],
            _separates=point.separates,
            _extent_columns=self._extent_columns,
            _extents=self._extents,
            lam=point.lam,
            intercept=point.intercept if has_outputs else point.intercept.item(),
            locally_convex=point.locally_convex,
            interpolated=point.index is None,
            violation=None if point.index is None else float(self.violation[point.index]),
        )

    def _solve(self, lam: float, fitted: FitWithData) -> Model:
        found, changed = self._setup.call(_core.solve_at, fitted, lam, self.lambda_star)
        path = self._of(found, self._setup.with_options(changed))
        if path.stop_reason != "complete":
            cause = path._cause_of_stop()
            raise ValueError(f"lam={lam} is out of reach: at {found.stopped_at:.4g}, {cause}")
        return path[-1]
