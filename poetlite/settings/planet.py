"""The planets and their star. Every measured key has a standard error, `NAME_err`."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar, Literal, NoReturn

from poetlite._support.errors import InputError
from poetlite.settings.schema import Section, error_of_key, key
from poetlite.settings.values import MOST_DAYS, SOLAR_DENSITY

SOLAR_LOGG = 4.438
# The keys of `[planet]` that together predict the times and shapes of its events.
ORBIT_KEYS = ("period", "transit_time", "a_over_rs", "inclination", "rp_over_rs")


def distance_at_transit(a_over_rs: float, eccentricity: float, omega: float) -> float:
    """The planet's distance from its star at conjunction, in stellar radii. Omega is in degrees."""
    return a_over_rs * (1 - eccentricity**2) / (1 + eccentricity * math.sin(math.radians(omega)))


def _limb_darkening() -> Any:
    return key(
        (),
        "The star's limb darkening in this band: two coefficients for the quadratic law, or four "
        "for the nonlinear law. `0, 0` is a uniform star. By default a quadratic law is fitted, "
        "under a prior from model atmospheres if `[star]` has a temperature.",
        low=-10,
        high=10,
    )


def _limb_darkening_errors() -> Any:
    return key(
        (),
        "Widths of Gaussian priors on `limb_darkening`: one for all, or one for each. Without "
        "them, the coefficients are held.",
        low=0,
        high=10**6,
    )


def _dilution() -> Any:
    return key(
        0.0,
        "Flux of other stars in the aperture, over the target's. Depths are corrected for it.",
        low=0,
        high=1000,
    )


@dataclass(frozen=True, kw_only=True)
class Planet(Section):
    """An orbit, or the time and shape of one eclipse. A value with an error is fitted under it."""

    section: ClassVar[str] = "planet"

    period: float | None = key(None, "Orbital period.", low=0.01, high=MOST_DAYS, unit="d")
    period_err: float | None = error_of_key(
        "It adds to the error of a predicted time, and the period is fitted wherever it matters."
    )
    transit_time: float | None = key(
        None,
        "Time of conjunction, near the middle of any one transit, as JD or MJD.",
        low=-MOST_DAYS,
        high=MOST_DAYS,
        unit="d",
    )
    transit_time_err: float | None = key(
        None,
        "Standard error of `transit_time`. It is a prior on a fitted transit's time, unless "
        "`timing = ttv`.",
        low=0,
        high=10,
        unit="d",
    )
    a_over_rs: float | None = key(
        None,
        "Semi-major axis over the star's radius. The star's density takes its place.",
        low=1,
        high=10**7,
    )
    a_over_rs_err: float | None = error_of_key()
    inclination: float | None = key(
        None,
        "Inclination of the orbit, which is 90 when seen edge on.",
        low=0,
        high=180,
        unit="deg",
    )
    inclination_err: float | None = error_of_key()
    impact_parameter: float | None = key(
        None,
        "Distance from the star's centre at mid-transit, in stellar radii. It takes the place of "
        "`inclination`.",
        low=0,
        high=1000,
    )
    impact_parameter_err: float | None = error_of_key()
    rp_over_rs: float | None = key(None, "Planet's radius over the star's.", low=1e-6, high=100)
    rp_over_rs_err: float | None = error_of_key(
        "Leave it out if a transit is to measure the radius afresh."
    )
    eccentricity: float | None = key(
        None,
        "Eccentricity, which needs `omega` too. By default the orbit is a circle.",
        low=0,
        high=0.99,
    )
    eccentricity_err: float | None = error_of_key()
    omega: float | None = key(
        None,
        "Argument of periastron of the star's orbit, as radial velocities give it.",
        low=-360,
        high=360,
        unit="deg",
    )
    omega_err: float | None = error_of_key()
    mass: float | None = key(
        None,
        "Planet's mass. A phase curve then has the star's ellipsoidal variation and beaming, "
        "under priors that follow from it.",
        low=1e-6,
        high=2000,
        unit="M_jup",
    )
    mass_err: float | None = error_of_key()
    semi_major_axis: float | None = key(
        None,
        "Size of the orbit, which sets how much the light's travel time delays the eclipse. The "
        "star's radius serves too.",
        low=1e-4,
        high=100,
        unit="au",
    )
    semi_major_axis_err: float | None = error_of_key()
    stellar_radius: float | None = key(
        None, "The same as `[star] radius`.", low=0.005, high=1000, unit="R_sun"
    )
    stellar_radius_err: float | None = error_of_key()
    eclipse_time: float | None = key(
        None,
        "Middle of any one eclipse, as JD or MJD. By default it follows from the orbit.",
        low=-MOST_DAYS,
        high=MOST_DAYS,
        unit="d",
    )
    eclipse_time_err: float | None = key(
        None, "Standard error of `eclipse_time`.", low=0, high=10, unit="d"
    )
    eclipse_duration: float | None = key(
        None,
        "From the eclipse's first contact to its fourth. By default it follows from the orbit.",
        low=1e-6,
        high=1000,
        unit="d",
    )
    eclipse_duration_err: float | None = error_of_key()
    ingress_duration: float | None = key(
        None,
        "From the eclipse's first contact to its second. By default it follows from the orbit.",
        low=1e-10,
        high=500,
        unit="d",
    )
    ingress_duration_err: float | None = error_of_key()
    limb_darkening: tuple[float, ...] = _limb_darkening()
    limb_darkening_err: tuple[float, ...] = _limb_darkening_errors()
    dilution: float = _dilution()
    dilution_err: float | None = error_of_key()

    def _check(self) -> None:
        self._check_orbit()
        self._check_durations()
        _check_limb_darkening(self)

    @property
    def impact_of_tilt(self) -> float:
        """The impact parameter over the cosine of the inclination."""
        size = self.a_over_rs or math.nan
        return distance_at_transit(size, self.eccentricity or 0.0, self.omega or 0.0)

    def _check_orbit(self) -> None:
        if self.eccentricity and self.omega is None:
            _refuse("an eccentric orbit needs omega, in degrees.")
        if self.a_over_rs is None:
            return
        closest = self.a_over_rs * (1 - (self.eccentricity or 0))
        if closest <= 1 + (self.rp_over_rs or 0):
            _refuse(
                f"the planet hits the star: it comes within {closest:.3g} stellar radii of its "
                "centre. Check a_over_rs, eccentricity and rp_over_rs."
            )
        impact = self.impact_parameter
        if impact is not None and impact >= self.impact_of_tilt:
            _refuse(f"impact_parameter ({impact}) is beyond the orbit. It is in stellar radii.")
        if impact is not None and self.inclination is not None:
            implied = self.impact_of_tilt * abs(math.cos(math.radians(self.inclination)))
            if abs(implied - impact) > 0.01:
                _refuse(
                    f"impact_parameter is {impact}, but the inclination gives {implied:.3f}. "
                    "Keep one of the two."
                )

    def _check_durations(self) -> None:
        duration, ingress = self.eclipse_duration, self.ingress_duration
        if duration and ingress and ingress > duration / 2:
            _refuse(f"ingress_duration ({ingress} d) is over half eclipse_duration ({duration} d).")
        if duration and self.period and duration > self.period / 2:
            _refuse(
                f"eclipse_duration ({duration} d) is over half the period ({self.period} d). "
                "Both are in days."
            )


@dataclass(frozen=True, kw_only=True)
class Star(Section):
    """The star's catalogue values, which give its brightness, limb darkening and density."""

    section: ClassVar[str] = "star"

    temperature: float | None = key(
        None,
        "Effective temperature. With it, the star's brightness and limb darkening come from model "
        "atmospheres.",
        low=500,
        high=10**7,
        unit="K",
    )
    temperature_err: float | None = error_of_key()
    logg: float | None = key(
        None,
        "Log of the surface gravity in cm/s². By default it follows from `mass` and `radius`, or "
        "is that of the main sequence.",
        low=-1,
        high=10,
        unit="dex",
    )
    logg_err: float | None = error_of_key()
    metallicity: float | None = key(None, "[Fe/H]. By default solar.", low=-6, high=2, unit="dex")
    metallicity_err: float | None = error_of_key()
    density: float | None = key(
        None,
        "Mean density. It sets `a_over_rs` for every planet, and with an error it is "
        "fitted as `stellar_density`.",
        low=1e-6,
        high=10**9,
        unit="g/cm³",
    )
    density_err: float | None = error_of_key()
    mass: float | None = key(
        None,
        "Mass. With `radius`, and an error on either, it serves as `density`.",
        low=0.005,
        high=300,
        unit="M_sun",
    )
    mass_err: float | None = error_of_key()
    radius: float | None = key(
        None,
        "Radius. It gives the planets' radii, and the light's travel time.",
        low=0.005,
        high=1000,
        unit="R_sun",
    )
    radius_err: float | None = error_of_key()
    limb_darkening: tuple[float, ...] = _limb_darkening()
    limb_darkening_err: tuple[float, ...] = _limb_darkening_errors()
    dilution: float = _dilution()
    dilution_err: float | None = error_of_key()
    wavelength: float | None = key(
        None,
        "Brightness temperatures are computed at this wavelength, in place of the IRAC "
        "channel's response. Without `spectrum`, the star is then a blackbody.",
        low=0.1,
        high=1000,
        unit="micron",
    )
    spectrum: Literal["blackbody"] | Path | None = key(
        None,
        "A table of wavelength (microns) and flux at the star's surface (W / m² / micron), in "
        "place of the model atmospheres' brightness. `blackbody` uses no model atmosphere at all.",
    )
    bandpass: Path | None = key(
        None,
        "A table of wavelength (microns) and electrons per photon, in place of a single "
        "`wavelength`.",
    )

    def _check(self) -> None:
        if self.temperature_err and self.temperature_err > (self.temperature or 0) / 5:
            raise InputError("[star] temperature_err is over a fifth of temperature. Both are K.")
        if (self.bandpass or self.wavelength or self.spectrum) and not self.shines:
            raise InputError("[star] needs temperature or spectrum to give a temperature.")
        if self.bandpass and self.wavelength:
            raise InputError("[star] has both wavelength and bandpass. Keep one.")
        _check_limb_darkening(self)

    @property
    def shines(self) -> bool:
        """Whether its brightness is known."""
        return bool(self.temperature or isinstance(self.spectrum, Path))

    @property
    def gravity(self) -> float | None:
        """Log g as given, or from the mass and radius."""
        if self.logg is None and self.mass and self.radius:
            return SOLAR_LOGG + math.log10(self.mass / self.radius**2)
        return self.logg

    @property
    def mean_density(self) -> tuple[float, float] | None:
        """The density and its error as given, or from the mass and radius."""
        if self.density:
            return self.density, self.density_err or 0.0
        if not (self.mass and self.radius):
            return None
        density = SOLAR_DENSITY * self.mass / self.radius**3
        shares = (self.mass_err or 0.0) / self.mass, 3 * (self.radius_err or 0.0) / self.radius
        return density, density * math.hypot(*shares)


def _check_limb_darkening(owner: Planet | Star) -> None:
    count = len(owner.limb_darkening)
    if count not in (0, 2, 4):
        raise InputError(
            f"[{owner.section}] limb_darkening takes 2 or 4 numbers, not {count}. For a linear "
            "law, give its coefficient and then 0."
        )
    if len(owner.limb_darkening_err) not in (0, 1, count):
        raise InputError(f"[{owner.section}] limb_darkening_err takes 1 or {count} numbers.")


def _refuse(reason: str) -> NoReturn:
    raise InputError(f"[planet] {reason}")
