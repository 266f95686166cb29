"""Profile-likelihood limits of the cure fraction and of single coefficients.

A 95% limit is where the highest log-likelihood, with the quantity held fixed, lies 1.92 below the
maximum. The root of the deviance is nearly linear in the quantity, so Newton's method finds the
limit in two or three tethered fits. See "Profile intervals" in docs/methods/cure.md.
"""

import copy
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.special import expit

from curelib.base.arrays import Floats
from curelib.base.intervals import Z
from curelib.base.pieces import IN_TURN, PieceRunner, Vector
from curelib.likelihood.em import maximise
from curelib.likelihood.solution import Solution
from curelib.likelihood.starts import released
from curelib.likelihood.tether import Quantity, TetheredPenalty
from curelib.spec.options import Options

# The error in a limit is then about a hundredth of the interval's width.
FIT_OPTIONS = {"tolerance": 1e-3, "accelerate": True, "max_iterations": 300}
CLOSE = 0.1  # in the root of the deviance; a Newton step from so near needs no further fit
MAX_FITS = 14  # for one limit
STIFFNESS, LEAST_STIFFNESS = 20.0, 100.0  # as a multiple of the complete-data information; absolute
LONGEST_STRIDE = 3.0
REACH = 0.6  # a limit is infinite if the profile stays high up to this share of the bound
SCAN = (-5.0, -1.5, 0.0, 1.5, 5.0)  # the values at which a weakly determined `cured` is held
HOPELESS = 12.0  # a scan ends at this deviance
NEARLY_INSIDE = 0.5  # in the root of the deviance; a scanned point so near a limit may lead past it
BY_SCAN = "scan"


@dataclass(frozen=True)
class ProfiledQuantity:
    """A function of one latent component's coefficients, on which 1 is a sizeable change."""

    name: str
    component: int
    function: Quantity
    reach: float  # the size beyond which it counts as infinite
    unit: float = 1.0  # its value times this is in the units of the result


@dataclass(frozen=True)
class ProfilePoint:
    theta: Vector
    deviance: float  # twice the fall in log-likelihood from the maximum
    held: str | None = None  # the name of the quantity, or BY_SCAN
    slope: float = 0.0  # of the profile log-likelihood, in the quantity that was held
    shortfall: float = 0.0  # the tether's target, less the value that was reached

    @property
    def root(self) -> float:
        return math.sqrt(max(self.deviance, 0.0))


@dataclass(frozen=True)
class Exploration:
    """The numbers that one piece of work on a profile gave, and the high points that it met."""

    numbers: list[float]
    points: list[ProfilePoint]


class ProfileLikelihood:
    """Profiles of a solution whose cure model is a latent component.

    `heartbeat` is called at each iteration.
    """

    def __init__(
        self,
        solution: Solution,
        options: Options,
        heartbeat: Callable[[], None],
        runner: PieceRunner = IN_TURN,
    ) -> None:
        self._solution, self._likelihood = solution, solution.likelihood
        self._options = options.model_copy(update=FIT_OPTIONS)
        self._heartbeat, self._runner, self.design_effect = heartbeat, runner, 1.0
        self._critical = Z  # the root of the deviance at a limit
        self.maximum = ProfilePoint(solution.point.theta, 0.0)
        self._points = [self.maximum]  # those scanned, and all others found inside the limits

    def explore(
        self, work: Mapping[str, Callable[["ProfileLikelihood"], list[float]]]
    ) -> list[list[float]]:
        """Call each function on a copy of the profile, and then keep the points that they all met.

        No function sees another's points, so they can run in any order and in any process.
        """
        pieces = {name: partial(self._exploration, function) for name, function in work.items()}
        explorations = self._runner.run(Exploration, pieces)
        self._points += [point for each in explorations for point in each.points]
        return [each.numbers for each in explorations]

    def scaled(self, design_effect: float) -> "ProfileLikelihood":
        """The same profiles, with limits where the deviance is `design_effect` times the usual."""
        profile = copy.copy(self)
        profile.design_effect, profile._critical = design_effect, Z * math.sqrt(design_effect)
        return profile

    @property
    def highest(self) -> ProfilePoint:
        """The highest point met so far. Its deviance is negative if the fit missed the maximum."""
        return min(self._points, key=lambda point: point.deviance)

    def fraction(self) -> ProfiledQuantity:
        """The log odds of the cure fraction."""
        structure, component = self._solution.structure, self._likelihood.latent[0]
        patterns = structure.observations.cure_patterns()
        shares = patterns.per_pattern(self._likelihood.frequency)
        jacobian = component.block.to_reported(np.zeros(len(component.parameters)))[1]
        used = [structure.terms.cure.index(position) for position in component.parameters]
        design = np.column_stack([np.ones(len(shares)), patterns.matrix])[:, used] @ jacobian

        def log_odds(coefficients: Floats) -> tuple[float, Floats]:
            linear = design @ coefficients
            cured, uncured = expit(linear), expit(-linear)
            totals = np.maximum([shares @ cured, shares @ uncured], np.finfo(float).tiny)
            gradient = (shares * cured * uncured) @ design * (1 / totals).sum()
            return math.log(totals[0]) - math.log(totals[1]), gradient

        reach = REACH * float(np.min(component.block.penalty.bound))
        return ProfiledQuantity("fraction", 0, log_odds, reach)

    def coefficient(self, position: int) -> ProfiledQuantity | None:
        """The coefficient at this position in the result, if it is in a latent component."""
        for number, component in enumerate(self._likelihood.latent):
            for row in np.flatnonzero(component.parameters == position):
                coefficients = self._solution.components[number].coefficients
                direction = component.block.to_reported(coefficients)[1][row]
                unit = float(np.linalg.norm(direction))
                bound = np.broadcast_to(component.block.penalty.bound, direction.shape)[row]
                name, function = f"coefficient {position}", _linear(direction / unit)
                return ProfiledQuantity(name, number, function, REACH * bound, unit)
        return None

    def value(self, quantity: ProfiledQuantity, point: ProfilePoint) -> float:
        return quantity.function(self._coefficients(quantity, point.theta))[0]

    def scan(self, quantities: list[ProfiledQuantity]) -> None:
        """Hold each quantity at values far apart, to find any other high ground for `limit`."""
        self.explore(
            {
                f"scan {each.name} {side}": partial(
                    ProfileLikelihood._scan, quantity=each, side=side
                )
                for each in quantities
                for side in (-1, 1)
            }
        )

    def limit(
        self, quantity: ProfiledQuantity, side: int, stride: float, *, thorough: bool = False
    ) -> float:
        """The lower (`side` -1) or upper (1) limit, which may be infinite.

        `stride` is a guess at its distance from the estimate. The walk follows one ridge of the
        likelihood, and a scan may have found another. That ridge is followed too if it is known to
        pass the limit, and with `thorough` also if it only might.
        """
        limit = self._walk(quantity, side, self.maximum, stride)
        scanned = (point for point in self._points if point.held == BY_SCAN)
        rivals = [point for point in scanned if point.root < self._critical + NEARLY_INSIDE]
        if not rivals or math.isinf(limit):
            return limit
        rival = max(rivals, key=lambda point: side * self.value(quantity, point))
        if side * (self.value(quantity, rival) - limit) < 0 or rival.root > self._critical:
            if not thorough:
                return limit
            rival = self._fit(quantity, limit, rival)
        if rival.root > self._critical - CLOSE:
            return limit
        return side * max(side * limit, side * self._walk(quantity, side, rival, stride / 2))

    def point_at(self, quantity: ProfiledQuantity, target: float) -> ProfilePoint:
        """The profile at about `target`, climbed from the nearest point of the same profile."""
        inside = (point for point in self._points if point.root < self._critical)
        own = (point for point in inside if point.held in (None, quantity.name))
        nearest = min(own, key=lambda point: abs(self.value(quantity, point) - target))
        return self._fit(quantity, target, nearest)

    def deviance_at(self, quantity: ProfiledQuantity, target: float) -> float:
        """The deviance at exactly `target`. Its root is linear over the tether's shortfall."""
        point = self.point_at(quantity, target)
        if not point.root:
            return 0.0
        return (point.root - point.slope * point.shortfall / point.root) ** 2

    def _exploration(self, function: Callable[["ProfileLikelihood"], list[float]]) -> Exploration:
        own = copy.copy(self)
        own._points = [*self._points]
        numbers = function(own)
        return Exploration(numbers, own._points[len(self._points) :])

    def _scan(self, quantity: ProfiledQuantity, side: int) -> list[float]:
        """The deviances on one side of the estimate, as far as they are worth finding."""
        estimate, point, deviances = self.value(quantity, self.maximum), self.maximum, []
        for target in SCAN[::side]:
            if side * (target - estimate) > 0.5 and point.deviance < HOPELESS * self.design_effect:
                point = self._fit(replace(quantity, name=BY_SCAN), target, point)
                deviances.append(point.deviance)
        return deviances

    def _walk(
        self, quantity: ProfiledQuantity, side: int, start: ProfilePoint, stride: float
    ) -> float:
        """Follow the profile outwards from `start`. Positions are multiplied by `side`.

        Every fit starts from the furthest point inside the limit. A point outside may be on a lower
        ridge, and fits from there would stay too low all the way back to the estimate.
        """
        inside, inner, outer = start, side * self.value(quantity, start), math.inf
        if inner > quantity.reach:
            return side * math.inf
        wanted, shortfall = max(inner + stride, -LONGEST_STRIDE), 0.0
        for _ in range(MAX_FITS):
            point = self._fit(quantity, side * (wanted + shortfall), inside)
            position, fall = side * self.value(quantity, point), -side * point.slope
            gap = self._critical - point.root
            newton = position + gap * point.root / fall if fall * point.root > 0 else math.inf
            # A long last step means that the profile is levelling off, perhaps short of the limit.
            if abs(gap) < CLOSE and abs(newton - position) < stride / 10:
                return side * newton
            if gap > 0:
                inside, inner = point, position
            else:
                outer = position
            if inner > quantity.reach:
                return side * math.inf
            if outer - inner < stride / 100:
                break
            if math.isinf(outer):
                stride = min(2 * stride, LONGEST_STRIDE)
                wanted = min(newton, position + stride)
            else:
                wanted = newton if inner < newton < outer else (inner + outer) / 2
            shortfall = float(np.clip(side * point.shortfall, 0.0, stride / 4))
        return side * outer

    def _fit(self, quantity: ProfiledQuantity, target: float, start: ProfilePoint) -> ProfilePoint:
        """Maximise the likelihood with the quantity tethered to `target`."""
        penalty = self._likelihood.latent[quantity.component].block.penalty
        stiffness = self._stiffness(quantity)
        tether = TetheredPenalty(
            penalty.ridge,
            penalty.bound,
            quantity=quantity.function,
            target=target,
            stiffness=stiffness,
        )
        likelihood = self._likelihood.tethered(quantity.component, tether)
        theta = released(self._solution.structure, likelihood, start.theta)
        end = maximise(likelihood, theta, self._options, lambda *_: self._heartbeat()).point
        shortfall = target - quantity.function(self._coefficients(quantity, end.theta))[0]
        deviance = 2 * (self._solution.point.value - end.value - end.tension[0])
        point = ProfilePoint(end.theta, deviance, quantity.name, -stiffness * shortfall, shortfall)
        if point.root < self._critical or point.held == BY_SCAN:
            self._points.append(point)
        return point

    def _stiffness(self, quantity: ProfiledQuantity) -> float:
        fitted = self._solution.components[quantity.component]
        gradient = quantity.function(fitted.coefficients)[1]
        variance = float(gradient @ fitted.information.inverse @ gradient)
        return max(STIFFNESS / variance if variance > 0 else 0.0, LEAST_STIFFNESS)

    def _coefficients(self, quantity: ProfiledQuantity, theta: Floats) -> Floats:
        count = self._likelihood.latent[quantity.component].block.coefficient_count
        return theta[self._likelihood.places[quantity.component]][:count]


def _linear(direction: Floats) -> Quantity:
    return lambda coefficients: (float(direction @ coefficients), direction)
