"""Holds slow, obvious versions of the compiled kernels, for the tests to compare with."""

from types import SimpleNamespace

import numpy as np


def compare_blocks(own, blocks):
    rest = np.nansum(own, axis=1, keepdims=True) - own
    for block in range(7, len(own) - blocks + 1):
        before, after = slice(max(block - 14, 0), block - 1), slice(block, block + blocks)
        for column in range(own.shape[1]):
            earlier, observed = (np.nansum(own[rows, column]) + 0.5 for rows in (before, after))
            others, later = (np.nansum(rest[rows, column]) for rows in (before, after))
            if min(others, later) >= 20 and max(observed, earlier / others * later) >= 20:
                expected = earlier / others * later
                variance = (1 + expected / earlier) / np.sqrt(observed * expected)
                yield block, column, earlier / others, observed / expected, variance


class Faded:
    """Holds a sum of values and a sum of weights, which fade together."""

    def __init__(self):
        self.sum = self.weight = 0.0

    def add(self, value=0.0, weight=0.0, keep=1.0):
        self.sum, self.weight = self.sum * keep + value, self.weight * keep + weight

    def mean(self, prior, strength):
        return (self.sum + prior * strength) / (self.weight + strength)


class GapFinder:
    """Finds the spells of zeros in complete weekly counts, none of whose locations is large."""

    KEEP, RECENT_WEIGHT = 0.5 ** (1 / 26), 1 - 0.5 ** (6 / 26)

    def __init__(self, counts):
        self.noise, self.gap_rate, self.spells = Faded(), Faded(), []
        self.expected, self.peak = np.full(counts.shape, np.nan), None
        self.places = [
            SimpleNamespace(
                column=column, share=1.0, cases=Faded(), gap_rate=Faded(), spell=[], bursts=0.0
            )
            for column in range(counts.shape[1])
        ]
        for place in self.places:
            place.recent = place.latest = 0.0
        for row, cases in enumerate(counts):
            level = self.level(cases)
            self.extra = max(self.noise.mean(0.05, 4), 0.005)
            self.noise.add(keep=self.KEEP)
            self.gap_rate.add(keep=self.KEEP)
            for place, count in zip(self.places, cases, strict=True):
                self.see(place, row, count, level)
        for place in self.places:
            self.end_spell(place)

    def level(self, counts):
        cases = shares = 0.0
        for place, count in zip(self.places, counts, strict=True):
            if sum(gap.conservative for gap in place.spell) < 4:
                cases += count if self.peak is None else min(count, 3 * place.share * self.peak + 3)
                shares += place.share
        self.peak = max(cases / shares, 0.9 * (self.peak or 0))
        return cases / shares

    def see(self, place, row, count, level):
        usual = place.share * level
        conservative = min(usual, place.recent, 1.5 * place.latest + 1)
        if row >= 8:
            self.expected[row, place.column] = usual
        if place.spell:
            conservative *= place.fading ** len(place.spell)
            if count <= conservative / 10:
                return self.gap(place, row, conservative, level)
            self.end_spell(place)
        elif row >= 8 and count == 0 and conservative >= 1:
            place.gap_chance = place.gap_rate.mean(self.gap_rate.mean(0.003, 50), 20)
            bursty = place.bursts / (place.cases.sum + place.bursts + 1)
            drift = 1 / (16 * place.recent + 1) + self.extra / 3 + 1.5 * bursty**2
            place.fading = 1 / (1 + drift)
            return self.gap(place, row, conservative, level)
        capped = min(count, 2 * usual + 2) if row >= 8 else count
        place.cases.add(capped, level, self.KEEP)
        place.bursts = place.bursts * self.KEEP + count - capped
        place.share, place.latest = place.cases.mean(1, 0.01), count
        place.recent += (self.RECENT_WEIGHT if row >= 8 else 1 / (row + 1)) * (
            capped - place.recent
        )
        if row >= 8 and conservative >= 4:
            place.gap_rate.add(0, 1, self.KEEP)
            self.gap_rate.add(0, 1)
            error = ((count - usual) ** 2 - usual) / usual**2
            self.noise.add(min(error, 9 * (1 / usual + self.extra)), 1)

    def gap(self, place, row, conservative, level):
        chance = place.gap_chance + (1 - place.gap_chance) * (4 / (4 + conservative)) ** 4
        place.spell.append(
            SimpleNamespace(row=row, conservative=conservative, level=level, chance=chance)
        )
        if len(place.spell) <= 7 and conservative >= 4:
            place.gap_rate.add(1, 1)
            self.gap_rate.add(1, 1)

    def end_spell(self, place):
        spell, place.spell = place.spell, []
        if not spell:
            return
        chance = np.prod([gap.chance for gap in spell])
        if chance < 1e-4 or np.mean([gap.conservative for gap in spell]) >= 4:
            self.spells.append((place.column, spell[0].row, spell[-1].row, chance))
        else:
            kept = self.KEEP ** len(spell)
            place.cases.add(0, sum(gap.level for gap in spell) * (1 + kept) / 2, kept)
            place.bursts *= kept
            place.recent *= (1 - self.RECENT_WEIGHT) ** len(spell)
