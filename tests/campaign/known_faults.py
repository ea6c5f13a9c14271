"""Faults that poetlite once had, as patches that put them back, to show that the campaign bites."""

from dataclasses import replace
from unittest import mock

from poetlite.analysis.checks import visits
from poetlite.likelihood import defaults, parameters
from poetlite.likelihood.planet import PlanetModel


def held_inclination():
    """An eclipse hides the share of the planet that the config's inclination implies."""
    inputs, tilts = PlanetModel.inputs, ("inclination", "impact_parameter")

    def faulty(planet, places):
        found = inputs(planet, places)
        if planet.kinds != ("eclipse",):
            return found
        slots = {name: slot for name, slot in found.slots.items() if name not in tilts}
        constants = {**found.constants, "inclination": planet.planet.inclination}
        return replace(found, slots=slots, constants=constants)

    return [mock.patch.object(PlanetModel, "inputs", faulty)]


def dropped_period_error():
    """A joint fit holds the period, whatever its error, and no check says so."""
    row = defaults._period_row

    def faulty(planet):
        return replace(row(planet), fixed=True) if planet.system.epoch else row(planet)

    unchecked = mock.patch.object(visits, "_held_period", lambda *_: ())
    return [mock.patch.object(defaults, "_period_row", faulty), unchecked]


def dropped_later_prior():
    """A shared parameter is as the first visit has it, whatever priors the others give."""
    return [mock.patch.object(parameters, "_combined", lambda rows: next(iter(rows.values())))]


KNOWN_FAULTS = {
    fault.__name__: fault for fault in (held_inclination, dropped_period_error, dropped_later_prior)
}
