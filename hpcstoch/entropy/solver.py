"""Find the Lagrange multipliers of a family, by damped Newton steps on estimates from persistent chains.

Each iteration runs the chains on from where they stopped, estimates the mean and covariance of the features, and takes
one step. ``schedule`` says how long they run and when to stop, and ``divergence`` when to give up.
"""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from hpcstoch.core.context import FitContext
from hpcstoch.entropy import divergence, schedule
from hpcstoch.entropy.chains import Batch
from hpcstoch.entropy.confinement import Confined, Gaussian, matching_gaussian, rises_far_away
from hpcstoch.entropy.estimates import ChainEstimates, run_chains
from hpcstoch.entropy.family import Family
from hpcstoch.entropy.groups import fit_groups, fresh_groups, whole_batches
from hpcstoch.entropy.law import ChainSampler, History, Law
from hpcstoch.entropy.newton import NewtonStep, multiplier_errors, newton_step, orthonormal_combinations
from hpcstoch.entropy.options import SolverOptions
from hpcstoch.entropy.state import GroupState, SolverState
from hpcstoch.entropy.tuning import first_tuning, retuned
from hpcstoch.entropy.walk import chains_class
from hpcstoch.errors import InputError
from hpcstoch.io.store.tree import Tree, from_tree, to_tree
from hpcstoch.parallel.rows import Rows
from hpcstoch.parallel.streams import Purpose, stream

MOST_FEATURES = 4000  # their covariance is the Hessian, which one rank factorizes in every iteration

# The model stores some batches' last positions, for its samples to start from: about 4 MB of them at most.
_START_VALUES = 2**19
_MOST_START_BATCHES = 8

_MOST_SHORTENINGS = 20  # of a step that leads to no density; by then it is a millionth of its length

# Multiples of the chains' offsets from their center, at which the potential has to stay high.
_WITHIN_REACH = (2, 3.5)  # for a step to be taken: chains may soon get there
_OUT_OF_REACH = (30,)  # for the law to go without a warning


def require_few_features(family: Family) -> None:
    if len(family.names) > MOST_FEATURES:
        raise InputError(f"this problem has {len(family.names):,} constraints, and the limit is {MOST_FEATURES:,}.")


def has_begun(context: FitContext) -> bool:
    """Whether an earlier run stored iterations of ``solve``. Collective."""
    return context.restore("newton") is not None or context.restore("multipliers") is not None


def solve(family: Family, options: SolverOptions, context: FitContext) -> Law:
    """The member of ``family`` that meets its targets. Collective."""
    require_few_features(family)
    fitted = context.stage("multipliers", _Solver(family, options, context).run)
    state = from_tree(SolverState, fitted["progress"])
    sampler = ChainSampler(
        multipliers=state.multipliers,
        tuning=state.tuning,
        starts=fitted["starts"],
        burn_in=schedule.burn_in(state, options),
        batch=family.group,
    )

    context.progress("checking the fit on fresh chains")
    groups = fresh_groups(family, state.groups or whole_batches(family, options))
    checker = replace(sampler, batch=groups.size)
    fresh = run_chains(
        context.team,
        family,
        lambda group: checker.chains(family, stream(context.seed, Purpose.CHECK, 0, group)),
        groups=groups.count,
        length=schedule.check_length(state, options),
        origin=state.origin,
        variances_only=True,
    )
    bounded = not family.unknown_tails or rises_far_away(family, state.multipliers, sampler.starts, _OUT_OF_REACH)
    return Law(
        generator=sampler,
        names=family.names,
        targets=family.targets + family.slack * state.multipliers,
        converged=state.converged,
        fit_error=state.fit_error,
        multiplier_error=state.multiplier_error,
        history=state.history.to_table(),
        mean=fresh.mean,
        error=fresh.error,
        deviation=fresh.deviation,
        effective_size=fresh.effective_size,
        r_hat=fresh.r_hat(groups.chains),
        acceptance=fresh.acceptance - fresh.beyond_walls,
        norms=fresh.norms,
        bounded=bounded,
    )


class _Update(NamedTuple):
    """What rank 0 works out in an iteration, and tells the others."""

    step: NewtonStep
    multipliers: np.ndarray  # after as much of the step as leaves a density
    plan: schedule.Plan
    multiplier_error: np.ndarray  # worked out in the last iteration only


class _Solver:
    """The iterations. Each rank holds the groups of chains that are dealt to it."""

    def __init__(self, family: Family, options: SolverOptions, context: FitContext) -> None:
        self._family = family
        self._options = options
        self._context = context
        self._team = context.team
        self._groups = fit_groups(family, options)
        self._own_groups: dict[int, GroupState] = {}

    def run(self) -> Tree:
        """The last state as ``progress``, and positions for samples to start from as ``starts``."""
        stored = self._context.restore("newton")
        state = self._resume(stored) if stored else self._start()
        while not state.converged and len(state.history) < self._options.max_iterations:
            state = self._iterate(state)
            history = state.history
            self._context.progress(
                f"iteration {len(history)}, decrement {history.decrement[-1]:.3g} (noise {history.noise[-1]:.2g})"
            )
            self._context.checkpoint("newton", partial(self._checkpoint, state))
        divergence.require_unconfined(self._family, state)

        fitting = math.ceil(_START_VALUES / self._family.dimension / self._family.group)
        starts = self._first_positions(batches=min(fitting, _MOST_START_BATCHES))
        return {"progress": to_tree(state), "starts": starts}

    def _start(self) -> SolverState:
        seed = self._context.seed
        confinement = None
        if self._family.needs_confinement:
            confinement = self._team.on_root(lambda: matching_gaussian(self._family, stream(seed, Purpose.FIT, 0)))
        family = self._confined(confinement)

        def start_of(group: int, chains: int) -> np.ndarray:
            return family.start(stream(seed, Purpose.FIT, 0, group), chains)

        first = start_of(0, self._family.group)  # every rank takes the scales from a whole batch
        own = self._team.deal(self._groups.count)
        self._own_groups = {group: GroupState(start_of(group, self._groups.size), None) for group in own}
        return SolverState(
            multipliers=family.initial,
            confinement=confinement,
            tuning=first_tuning(family, self._options, first),
            origin=first[:, 0].copy(),
            first_variance=first.var(axis=1),
            history=History(),
            fit_error=np.zeros(len(self._family.names)),
            multiplier_error=np.zeros(len(self._family.names)),
            observations=schedule.FIRST_OBSERVATIONS,
            autocorrelation_time=schedule.FIRST_AUTOCORRELATION_TIME,
            groups=self._groups,
        )

    def _resume(self, stored: Tree) -> SolverState:
        state = from_tree(SolverState, stored["progress"])
        self._groups = state.groups or whole_batches(self._family, self._options)
        own = self._team.deal(self._groups.count)
        if "chains" in stored:  # as release 1 stored them
            self._own_groups = {group: GroupState(*stored["chains"][group]) for group in own}
        else:
            arrays = stored["groups"][np.array(own, int)]
            self._own_groups = {group: GroupState(*pair) for group, pair in zip(own, arrays, strict=True)}
        return state

    def _checkpoint(self, state: SolverState) -> Tree:
        shape = (-1, len(GroupState._fields), self._family.dimension, self._groups.size)
        own = np.array(list(self._own_groups.values()), float).reshape(shape)
        groups = self._context.in_parts(Rows(self._team, self._groups.count, tile=1), own)
        return {"progress": to_tree(state), "groups": groups}

    def _first_positions(self, batches: int) -> np.ndarray:
        """Those of the first groups, as many as make so many batches, side by side. Collective."""
        count = min(math.ceil(batches * self._family.group / self._groups.size), self._groups.count)
        return np.hstack(self._team.map(lambda group: self._own_groups[group].position, count))

    def _confined(self, confinement: Gaussian | None) -> Family:
        return self._family if confinement is None else Confined(self._family, confinement)

    def _iterate(self, state: SolverState) -> SolverState:
        options = self._options
        family = self._confined(state.confinement)
        combinations = None
        if self._family.recombines:
            before = self._first_positions(batches=1)
            combinations = self._team.on_root(lambda: orthonormal_combinations(family, before))
        observed = self._run_chains(family, state, combinations)
        estimates = observed.of(slice(len(family.names)))
        combined = observed.of(slice(-len(family.names), None))  # the same, if there are no combinations
        divergence.require_density(self._family, state, estimates)

        position = self._first_positions(batches=1)
        update = self._team.on_root(lambda: self._update(family, state, combined, combinations, position))
        step, multipliers, plan, multiplier_error = update
        blocked_steps = divergence.count_blocked_steps(state, step, multipliers)
        divergence.require_progress(self._family, state.history, estimates, step, blocked_steps)

        confinement = state.confinement
        if confinement is not None and multipliers[-1] == 0:  # it has faded away
            confinement = None
            multipliers = multipliers[:-1]

        tuning = state.tuning
        # Once the runs lengthen, the dynamics stay as they are, so that the multipliers absorb any bias of theirs.
        # Walks have none, and go on adapting.
        if plan.observations == schedule.FIRST_OBSERVATIONS or family.walks:
            tuning = retuned(tuning, family, options, estimates)
        autocorrelation_time = state.autocorrelation_time
        if options.estimator == "ergodic":  # the other estimator skips the trajectories that would show it
            autocorrelation_time = schedule.autocorrelation_time(combined.inflation, state.observations)

        misfit = np.nansum((estimates.mean - family.targets) ** 2)
        constraints = len(self._family.names)
        return SolverState(
            multipliers=multipliers,
            confinement=confinement,
            tuning=tuning,
            origin=position[:, 0].copy(),
            first_variance=state.first_variance,
            history=state.history.extended(misfit=misfit, decrement=step.decrement, noise=step.noise),
            fit_error=estimates.error[:constraints],
            multiplier_error=multiplier_error[:constraints],
            observations=plan.observations,
            autocorrelation_time=autocorrelation_time,
            blocked_steps=blocked_steps,
            converged=plan.converged,
            groups=self._groups,
        )

    def _run_chains(self, family: Family, state: SolverState, combinations: np.ndarray | None) -> ChainEstimates:
        iteration = len(state.history) + 1

        def chains_of(group: int) -> Batch:
            generator = stream(self._context.seed, Purpose.FIT, iteration, group)
            position, velocity = self._own_groups[group]
            return chains_class(state.tuning)(
                family, state.multipliers, state.tuning, generator, position=position, velocity=velocity
            )

        def keep(group: int, chains: Batch) -> None:
            self._own_groups[group] = GroupState(chains.position, chains.velocity)

        length = schedule.iteration_length(state, self._family, self._options)
        return run_chains(
            self._team,
            family,
            chains_of,
            groups=self._groups.count,
            length=length,
            origin=state.origin,
            combinations=combinations,
            when_done=keep,
        )

    def _update(
        self,
        family: Family,
        state: SolverState,
        estimates: ChainEstimates,
        combinations: np.ndarray | None,
        position: np.ndarray,
    ) -> _Update:
        """Take Newton's step, and shorten it until it leads to a density around the chains at ``position``."""
        confined = state.confinement is not None
        take_step = partial(
            newton_step, estimates, family, state.multipliers, fading=confined, combinations=combinations
        )
        step = take_step()
        multipliers = step.multipliers
        for attempt in range(_MOST_SHORTENINGS):
            if self._gives_density(family, multipliers, position):
                break
            if confined and attempt == 0:
                multipliers = take_step(as_met=True).multipliers  # which only lets the Gaussian fade
            else:
                multipliers = (multipliers + state.multipliers) / 2

        plan = schedule.plan_next(state, estimates, step, self._family, self._options)
        errors = state.multiplier_error
        if plan.converged or len(state.history) + 1 >= self._options.max_iterations:
            errors = multiplier_errors(estimates, step.free, family, combinations)
        return _Update(step, multipliers, plan, errors)

    def _gives_density(self, family: Family, multipliers: np.ndarray, position: np.ndarray) -> bool:
        if not family.normalizable(multipliers):
            return False
        return not self._family.unknown_tails or rises_far_away(family, multipliers, position, _WITHIN_REACH)
