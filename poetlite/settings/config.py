"""Everything that a config file says about one event."""

import dataclasses
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from poetlite._support.errors import InputError
from poetlite.settings.analysis import (
    DetrendSettings,
    FitSettings,
    InjectSettings,
    ParameterSetting,
)
from poetlite.settings.event import DataSettings, EventSettings, JointSettings
from poetlite.settings.images import CentroidSettings, MaskSettings, PhotometrySettings
from poetlite.settings.parameters import as_parameters
from poetlite.settings.planet import Planet, Star
from poetlite.settings.schema import Keyed, Section, as_settings

SECTIONS: tuple[type[Section], ...] = (
    EventSettings,
    DataSettings,
    MaskSettings,
    CentroidSettings,
    PhotometrySettings,
    Planet,
    Star,
    DetrendSettings,
    FitSettings,
    InjectSettings,
    JointSettings,
)
# Every section that a config may have, in the order in which a new one is written.
HEADINGS = (*(kind.section for kind in SECTIONS), "parameters")


@dataclass(frozen=True, kw_only=True)
class Config(Keyed):
    """The settings of one run, with a field for each section.

    A section may be given as a dictionary of its keys, and a parameter as its line.

    Attributes
    ----------
    inject
        None leaves that stage out.
    visits
        For a joint fit, the config of each visit by its name.
    path
        The file that it was read from, if any.
    event, data, mask, centroid, photometry, planet, star, detrend, fit
        The section of each name.
    joint
        The visits of a joint fit. It takes the place of `data`.
    parameters
        The lines of `[parameters]`, by name.
    planets
        Each `[planet NAME]` by its name, in place of a bare `[planet]`.
    """

    event: EventSettings = field(default_factory=EventSettings)
    data: DataSettings | None = None
    mask: MaskSettings = field(default_factory=MaskSettings)
    centroid: CentroidSettings = field(default_factory=CentroidSettings)
    photometry: PhotometrySettings = field(default_factory=PhotometrySettings)
    planet: Planet | None = None
    star: Star | None = None
    detrend: DetrendSettings = field(default_factory=DetrendSettings)
    fit: FitSettings = field(default_factory=FitSettings)
    inject: InjectSettings | None = None
    joint: JointSettings | None = None
    parameters: Mapping[str, ParameterSetting] = field(default_factory=dict)
    visits: Mapping[str, "Config"] = field(default_factory=dict)
    path: Path | None = None
    planets: Mapping[str, Planet] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for kind in SECTIONS:
            given, is_optional = getattr(self, kind.section), hasattr(Config, kind.section)
            if given is not None or not is_optional:
                vars(self)[kind.section] = as_settings(kind, given)
        for name in ("planets", "visits"):
            if not isinstance(getattr(self, name), Mapping):
                raise InputError(f"A config's {name} must be a dictionary, by their names.")
        vars(self).update(
            parameters=as_parameters(self.parameters),
            planets={name: as_settings(Planet, one) for name, one in self.planets.items()},
            visits={
                k: Config(**v) if isinstance(v, Mapping) else v for k, v in self.visits.items()
            },
        )
        if (self.data is None) == (self.joint is None):
            raise InputError("A config needs a [data] section, or else [joint] in its place.")
        if self.planet and self.planets:
            raise InputError(
                "There is a bare [planet] beside [planet NAME]. Give every planet a name, and put "
                "what they have in common in [star]."
            )
        if self.joint and len(self.visits) != len(self.joint.visits):
            raise InputError("`visits` must hold a config for each of [joint] visits.")
        if self.inject and self.inject.pixels and not self.has_frames:
            raise InputError("[inject] pixels = yes needs frames, and [data] names a table.")

    def _in_brief(self) -> str:
        return f"{self.event.name}, with {', '.join(name for name, _ in self._given())}"

    @property
    def has_frames(self) -> bool:
        """Whether the run starts from images."""
        return self.data is not None and self.data.lightcurve is None

    @property
    def output(self) -> Path:
        """The folder for results."""
        return (self.event.output or Path(folder_name(self.event.name))).absolute()

    def with_output(self, folder: Path) -> "Config":
        """The same settings, with the results going elsewhere.

        Parameters
        ----------
        folder
            The new folder for results.

        Returns
        -------
        Config
            A changed copy.
        """
        return dataclasses.replace(self, event=dataclasses.replace(self.event, output=folder))

    def sections(self) -> dict[str, Section]:
        """The sections that this run reads, by name.

        Returns
        -------
        dict
            The settings of each section.
        """
        unused = () if self.has_frames else ("mask", "centroid", "photometry")
        unused += ("detrend",) if self.joint else ()  # type: ignore[assignment]
        found = {kind.section: getattr(self, kind.section) for kind in SECTIONS}
        found |= {f"planet {name}": planet for name, planet in self.planets.items()}
        return {name: value for name, value in found.items() if value and name not in unused}


def folder_name(name: str) -> str:
    """An event's name made safe as the name of one folder."""
    return re.sub(r'[/\\:*?"<>|]|^\.', "_", name) or "event"
