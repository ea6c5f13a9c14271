"""Blocks: the groups of parameters that a chain moves together, and their proposals.

A likelihood is a sum of one or more parts, such as the visits of a fit. The free parameters that
bear on the same parts form a block. A proposal moves one block, and computes only those parts
again. Blocks that bear on fewer parts follow it along their regression on it, so a shared
parameter is not held back by the private ones that it is correlated with. That shear keeps
volumes, so the chains sample the exact posterior however poor the regression.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from poetlite._support.arrays import Floats, Ints
from poetlite._support.compiled import CompiledFunction, Matrix, call, compiled_function, unpack
from poetlite._support.runner import Arrays
from poetlite.inference.diagnostics import effective_sample_sizes
from poetlite.inference.proposal import AdaptiveProposal, adapt
from poetlite.inference.space import Space

_LONGEST_WAIT = 16


@dataclass(frozen=True)
class Block:
    """The free parameters that bear on one set of parts.

    Attributes
    ----------
    slots
        Their places among the free parameters.
    leaders
        The slots that they follow: those of larger sets that overlap this one.
    followers
        The blocks that follow this one, at any remove, each after its own leaders.
    parts
        The parts that it or its followers bear on.
    """

    slots: Ints
    leaders: Ints
    followers: list[int]
    parts: Ints


def find_blocks(space: Space, indices: Sequence[Ints]) -> list[Block]:
    """The blocks of parts that take these entries of the full vector. Leaders come first."""
    bears_on: list[set[int]] = [set() for _ in space.free]
    for part, own in enumerate(indices):
        for slot in space.slots_behind(own):
            bears_on[slot].add(part)
    members = defaultdict(list)
    for slot, parts in enumerate(bears_on):
        members[frozenset(parts)].append(slot)
    groups = sorted(members, key=len, reverse=True)

    def leads(group: frozenset[int], other: frozenset[int]) -> bool:
        return len(group) > len(other) and not group.isdisjoint(other)

    def slots_of(chosen: list[frozenset[int]]) -> Ints:
        return np.array([slot for group in chosen for slot in members[group]], dtype=np.int64)

    blocks = []
    for group in groups:
        moved = [group]
        for other in groups:
            if len(other) < len(group) and any(leads(one, other) for one in moved):
                moved.append(other)
        leaders = [other for other in groups if leads(other, group)]
        touched = np.array(sorted(frozenset.union(*moved)), dtype=np.int64)
        followers = [groups.index(other) for other in moved[1:]]
        blocks.append(Block(slots_of([group]), slots_of(leaders), followers, touched))
    return blocks


@dataclass(frozen=True)
class BlockProposals:
    """For each block, a proposal for its *offsets*: its positions less `slopes @` its leaders'.

    A block is moved at one step in every `waits`, so that the effort goes to those that mix
    slowly. `efficiency` is the number of effective samples for each stored one, as last seen.
    """

    proposals: tuple[AdaptiveProposal, ...]
    slopes: tuple[Floats, ...]
    waits: Ints
    efficiency: float = 1.0

    @property
    def dimensions(self) -> int:
        """Those of the largest block."""
        return max(proposal.dimensions for proposal in self.proposals)

    def to_arrays(self) -> Arrays:
        arrays: Arrays = {"waits": self.waits, "efficiency": np.asarray(self.efficiency)}
        for k, (proposal, slopes) in enumerate(zip(self.proposals, self.slopes, strict=True)):
            arrays |= proposal.to_arrays(f"proposal{k}") | {f"slopes{k}": slopes}
        return arrays

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Any]) -> "BlockProposals":
        blocks = range(len(arrays["waits"]))
        return cls(
            proposals=tuple(AdaptiveProposal.from_arrays(arrays, f"proposal{k}") for k in blocks),
            slopes=tuple(np.array(arrays[f"slopes{k}"]) for k in blocks),
            waits=np.array(arrays["waits"]),
            efficiency=float(arrays["efficiency"]),
        )


def conditional_gaussian(block: Block, factor: Floats) -> tuple[Floats, Floats]:
    """A block's slopes, and the factor of its offsets, under the covariance `factor @ factor.T`."""
    count, rows = block.leaders.size, factor[np.r_[block.leaders, block.slots]]
    root = np.asarray(np.linalg.qr(rows.T, mode="r")).T
    root *= np.sign(root.diagonal())
    slopes = np.asarray(np.linalg.solve(root[:count, :count].T, root[count:, :count].T), float)
    return slopes.T, root[count:, count:].copy()


def shear(block: Block, blocks: Sequence[Block], slopes: Sequence[Floats]) -> Floats:
    """How far every slot (rows) goes when each of the block's offsets (columns) grows by 1."""
    shifts = np.zeros((sum(other.slots.size for other in blocks), block.slots.size))
    shifts[block.slots] = np.eye(block.slots.size)
    for k in block.followers:
        shifts[blocks[k].slots] = slopes[k] @ shifts[blocks[k].leaders]
    return shifts


def block_moves(
    blocks: Sequence[Block],
    known: BlockProposals,
    sampler: Callable[[AdaptiveProposal], CompiledFunction],
) -> list[CompiledFunction]:
    """For each block, the sampler's move of its offsets, as a move of the whole position."""
    moves = []
    for block, proposal, slopes in zip(blocks, known.proposals, known.slopes, strict=True):
        move, shifts = sampler(proposal), shear(block, blocks, known.slopes)
        shifts[block.slots] = 0.0
        carried = np.flatnonzero(shifts.any(axis=1))
        data = _BlockMove(move, block.slots, block.leaders, slopes, carried, shifts[carried])
        moves.append(CompiledFunction(_move_block, data, (move.sizes[0], len(shifts))))
    return moves


class _BlockMove(NamedTuple):
    move: CompiledFunction
    slots: Ints
    leaders: Ints
    slopes: Matrix
    carried: Ints
    shifts: Matrix


@compiled_function
def _move_block(address: int, draws: Floats, position: Floats) -> float:
    move, slots, leaders, slopes, carried, shifts = unpack(address, _BlockMove)
    before, after = np.empty(slots.size), np.empty(slots.size)
    for k in range(slots.size):
        offset = position[slots[k]]
        for leader in range(leaders.size):
            offset -= slopes[k, leader] * position[leaders[leader]]
        before[k] = after[k] = offset
    hastings = call(move, draws, after)
    for k in range(slots.size):
        jump = after[k] - before[k]
        position[slots[k]] += jump
        for follower in range(carried.size):
            position[carried[follower]] += shifts[follower, k] * jump
    return hastings


def adapt_blocks(
    known: BlockProposals, blocks: Sequence[Block], positions: Floats, thin: int
) -> tuple[BlockProposals, bool]:
    """The proposals updated from chains (chain, row, slot), and whether they already fitted."""
    proposals, slopes, fitted, efficiencies = [], [], [], []
    for block, proposal, old, wait in zip(
        blocks, known.proposals, known.slopes, known.waits, strict=True
    ):
        leaders = positions[..., block.leaders]
        offsets = positions[..., block.slots] - leaders @ old.T
        change = _trend(offsets, leaders, proposal, len(blocks))
        effective = effective_sample_sizes(offsets - leaders @ change.T)
        shift = change @ leaders.mean(axis=(0, 1))
        proposal = replace(
            proposal,
            centre=proposal.centre - shift,
            low=proposal.low - shift,
            high=proposal.high - shift,
        )
        turns = thin / wait
        acceptance = _acceptance(offsets, proposal, turns)
        new, fits = adapt(proposal, offsets - leaders @ change.T, acceptance)
        count = min(float(np.median(effective)), len(new.past))
        proposals.append(replace(new, efficiency=new.efficiency / turns, effective=count))
        slopes.append(old + change)
        fitted.append(fits)
        efficiencies.append(max(min(effective), 1.0) / offsets[..., 0].size)
    # Efficiencies are rough, and blocks hold each other back, so the root of the ratio is used.
    quickness = np.array(efficiencies) * known.waits
    waits = np.clip(np.sqrt(quickness / quickness.min()), 1, _LONGEST_WAIT).astype(np.int64)
    adapted = BlockProposals(
        tuple(proposals), tuple(slopes), waits, float((quickness / waits).min())
    )
    # Among many blocks a few always seem not to fit. They are weighed by the parts they bear on.
    return adapted, bool(np.average(fitted, weights=[block.parts.size for block in blocks]) > 0.95)


def _trend(offsets: Floats, leaders: Floats, proposal: AdaptiveProposal, blocks: int) -> Floats:
    """The slopes of the offsets on the leaders, as far as they stand out from sampling noise.

    They are judged along the proposal's axes, since a thin ridge hardly shows in any one offset.
    A move of the leaders suffers from the errors of all its followers' slopes together, so the
    more blocks there are, the clearer a trend must be.
    """
    size = leaders.shape[-1]
    if not size:
        return np.empty((offsets.shape[-1], 0))
    causes, effects = (a.reshape(-1, a.shape[-1]) - a.mean(axis=(0, 1)) for a in (leaders, offsets))
    unit, effects = causes.std(axis=0) + 1e-300, effects @ proposal.whitener.T
    slopes = np.linalg.lstsq(causes / unit, effects, rcond=1e-8)[0].T / unit
    explained = causes @ slopes.T
    left = effects - explained
    signal = explained.var(axis=0) / (left.var(axis=0) + 1e-300)
    signal *= effective_sample_sizes(left.reshape(offsets.shape))
    clear = signal > size + 2 * math.sqrt(size) + 2 * math.log(blocks)
    trust = np.where(clear, 1 - size / np.maximum(signal, size), 0.0)
    return proposal.factor @ (slopes * trust[:, None])


def _acceptance(offsets: Floats, proposal: AdaptiveProposal, turns: float) -> float:
    """The share of proposals that were accepted, judged by how often a row repeats the last."""
    jumps = np.abs(np.diff(offsets, axis=1)) > 1e-6 * proposal.factor.diagonal()
    changed = float(jumps.any(axis=-1).mean())
    return changed / turns if turns < 1 else 1 - (1 - changed) ** (1 / turns)
