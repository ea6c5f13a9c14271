"""A draft of a paper's methods paragraph, made from what a run did.

It follows the data: what was observed, what was done to each visit, and then the fit to them all.
"""

import textwrap
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from poetlite._support.components import DETECTORS, RAMPS, SIGNALS, label
from poetlite._version import __version__
from poetlite.analysis.starlight import uses_atmosphere
from poetlite.likelihood.detectors import width_names
from poetlite.likelihood.ephemeris import light_time
from poetlite.likelihood.specification import Specification
from poetlite.models.atmospheres import BRIGHTNESS_PAPERS, LIMB_DARKENING_PAPERS
from poetlite.products.analysis import Detrended, Fit
from poetlite.products.formatting import is_measured, upper_limit
from poetlite.products.frames import Frames
from poetlite.products.lightcurve import LightCurve
from poetlite.products.quantities import Quantity
from poetlite.report.citations import Sentence
from poetlite.report.view import (
    Observation,
    View,
    band_of,
    band_title,
    is_event_depth,
    is_event_time,
)

Sentences = Iterator[Sentence]

_CENTROIDS = {
    "gaussian": Sentence("a fitted two-dimensional Gaussian"),
    "centre_of_light": Sentence("the centre of light"),
    "least_asymmetry": Sentence("the point of least asymmetry", ("Lust2014",)),
}
_DETECTORS = {
    "auto": Sentence("a polynomial map of position under a prior of smoothness"),
    "bliss": Sentence("a BLISS map whose knots are {spacing} pixel apart", ("Stevenson2012",)),
    "polynomial": Sentence("a polynomial of degree {degree} in position", ("Charbonneau2008",)),
    "pld": Sentence("pixel-level decorrelation of order {order}", ("Deming2015",)),
    "kernel": Sentence(
        "Gaussian kernel regression on {neighbours} neighbours", ("Ballard2010", "Lewis2013")
    ),
    "map": Sentence("a fixed map of the gain"),
}
_RAMPS = {
    "linear": "a line",
    "quadratic": "a quadratic",
    "exponential": "an exponential",
    "double_exponential": "two exponentials",
    "exponential_linear": "an exponential and a line",
    "exponential_quadratic": "an exponential and a quadratic",
    "logarithmic": "a logarithm",
}
_WAVELET = "a wavelet likelihood for white and 1/f noise"
_NOISE = {
    "gp": Sentence(
        "a Gaussian process of exponential kernels on many time scales, whose strength and "
        "spectrum we marginalised",
        ("Gibson2012", "ForemanMackey2017"),
    ),
    "white": Sentence("a likelihood for white noise"),
    "time_averaging": Sentence(
        "white errors inflated by the factor β of time averaging", ("Pont2006", "Winn2008")
    ),
    "wavelet": Sentence(_WAVELET, ("Carter2009",)),
    "wavelet_padded": Sentence(f"{_WAVELET}, with the residuals padded by zeros", ("Carter2009",)),
    "residual_permutation": Sentence("refits of cyclically shifted residuals", ("Southworth2008",)),
    "block_bootstrap": Sentence("a block bootstrap of the residuals", ("Kunsch1989",)),
}
_SAMPLERS = {
    "mixed": Sentence("differential evolution mixed with independent proposals", ("terBraak2008",)),
    "snooker": Sentence("snooker moves", ("terBraak2008",)),
    "demc": Sentence("differential evolution", ("terBraak2006",)),
    "metropolis": Sentence("a Metropolis random walk"),
}
_IN_A_SENTENCE = {
    **dict.fromkeys(("cos1", "sin1"), "first harmonic of the phase curve"),
    **dict.fromkeys(("cos2", "sin2"), "second harmonic of the phase curve"),
    "beaming": "Doppler beaming",
}
_MOST_NAMED = 4
_DO_NOT_QUOTE = Sentence("THIS RESULT SHOULD NOT BE QUOTED: the run's report gives the reasons")
_IRAC = "Spitzer/IRAC"
_MISSION_PAPERS = {
    _IRAC: ("Werner2004", "Fazio2004"),
    "TESS": ("Ricker2015",),
    "Kepler": ("Borucki2010",),
    "K2": ("Howell2014",),
    "CHEOPS": ("Benz2021",),
}
_ACKNOWLEDGEMENTS = {
    # The observatory's rules require this of every paper that uses its data, in these words.
    _IRAC: "this work is based in part on observations made with the Spitzer Space Telescope, "
    "which was operated by the Jet Propulsion Laboratory, California Institute of Technology under "
    "a contract with NASA",
    **{
        name: f"this paper includes data collected by the {name} mission, whose funding is "
        "provided by NASA's Science Mission Directorate"
        for name in ("TESS", "Kepler", "K2")
    },
    "CHEOPS": "this paper uses data from CHEOPS, an ESA mission in partnership with Switzerland",
}
_STAR_PRIORS = {
    "ellipsoidal": ("ellipsoidal variation", "Morris1985"),
    "beaming": ("Doppler beaming", "Loeb2003"),
}


def methods(view: View) -> list[Sentence]:
    """The sentences for the stages that the run has reached."""
    found = [*_data(view), *_visits(view.observations)]
    if flags := [visit.curve.flag[0] for visit in view.detrended.values()]:
        kept, total = sum(np.count_nonzero(f == 0) for f in flags), sum(f.size for f in flags)
        found.append(Sentence(f"the fit used {kept:,} of the {total:,} measurements"))
    if view.fit:
        found += [*_parameters(view, view.fit), *_star(view)]
        found += [*_errors(view, view.fit), *_temperatures(view, view.fit)]
        if not view.fit.quotable:
            found.append(_DO_NOT_QUOTE)
    if not view.simulated:
        used = _by_mission(view)
        found += [Sentence(text) for name, text in _ACKNOWLEDGEMENTS.items() if name in used]
    return found


def cited(sentences: Sequence[Sentence]) -> list[str]:
    """The keys of the papers, in the order of their authors."""
    return sorted({key for sentence in sentences for key in sentence.papers}, key=str.lower)


def methods_latex(sentences: Sequence[Sentence]) -> str:
    lines = ["% A draft, to be read and edited. It needs natbib and references.bib."]
    for sentence in sentences:
        lines += textwrap.wrap(
            sentence.latex(), 100, break_long_words=False, break_on_hyphens=False
        )
    return "\n".join(lines) + "\n"


def _by_mission(view: View) -> dict[str, list[LightCurve | Frames]]:
    """The data of each visit, by the name of their mission, or else of their band."""
    found: dict[str, list[LightCurve | Frames]] = {}
    for source in filter(None, (visit.curve or visit.frames for visit in view.observations)):
        is_irac = isinstance(source, Frames) or source.is_irac
        found.setdefault(_IRAC if is_irac else band_of(source), []).append(source)
    return found


def _data(view: View) -> Sentences:
    visits, simulated = view.observations, "SIMULATED " * view.simulated
    for k, (name, sources) in enumerate(_by_mission(view).items()):
        days = sum(np.ptp(source.time) for source in sources)
        length = f"{24 * days:.1f} h" if days < 5 else f"{days:.1f} d"
        what = f"{name} data" if name in _MISSION_PAPERS else f"photometry in the band {name}"
        text = f"we {'also ' * bool(k)}analysed {length} of {simulated}{what}"
        bands = sorted({band_title(band_of(source)) for source in sources} - {"", name})
        text += f" at {_listed(bands)}" if bands else ""
        text += f", in {len(sources)} visits" if len(sources) > 1 else ""
        yield Sentence(text, _MISSION_PAPERS.get(name, ()))
    starts = {"the frames" if visit.frames else "existing photometry" for visit in visits}
    yield Sentence(
        f"starting from {_listed(sorted(starts))}, we used poetlite {__version__}, which builds on "
        "an earlier study of correlated noise in exoplanet light curves",
        ("Cubillos2017",),
    )


def _visits(visits: Sequence[Observation]) -> Sentences:
    """What was done to the visits, topic by topic. What was not done to all says to which."""
    for topic in zip(*map(_by_topic, visits), strict=True):
        done: dict[Sentence, list[str]] = {}
        for visit, sentences in zip(visits, topic, strict=True):
            for sentence in sentences:
                done.setdefault(sentence, []).append(visit.name)
        for sentence, names in done.items():
            which = _listed(names) if len(names) <= _MOST_NAMED else f"{len(names)} of the visits"
            yield sentence if len(names) == len(visits) else sentence.after(f"for {which},")


def _by_topic(visit: Observation) -> list[Iterable[Sentence]]:
    """One visit's sentences. Every visit has the same topics, in the same order."""
    fitted = visit.fitted and replace(visit.fitted.detrended, settings=visit.fitted.settings)
    of_model = (_cleaning, _signal, _detector, _trends, _variability, _anomalies)
    return [_images(visit), _aperture(visit), *(t(fitted) if fitted else () for t in of_model)]


def _images(visit: Observation) -> Sentences:
    config = visit.config
    if config is None:
        return
    if visit.mask and config.mask.sigma != "none":
        yield Sentence(
            f"we masked pixel values more than {config.mask.sigma:g}σ from their median in time"
        )
    if visit.centroids:
        way = _CENTROIDS[config.centroid.method]
        if visit.frames and visit.frames.crowd:
            yield Sentence(
                f"we fitted {_counted(len(visit.frames.crowd.stars) - 1, 'neighbouring star')} "
                "together with the target in a typical frame"
            )
        box = f"{config.centroid.box} × {config.centroid.box}"
        yield way.after(f"we located the star in a box of {box} pixels by")
    if visit.apertures:
        sky = f"{config.photometry.sky_inner:g} to {config.photometry.sky_outer:g} pixels"
        start = f"we took the sky from an annulus of {sky}, and summed the flux"
        if config.photometry.method == "interpolated":
            yield Sentence(
                f"{start} on a grid five times finer than the pixels", ("Stevenson2012",)
            )
        else:
            yield Sentence(f"{start} with each pixel weighted by its overlap with the aperture")


def _aperture(visit: Observation) -> Sentences:
    if not (visit.apertures and visit.fitted):
        return
    detrended, count = visit.fitted.detrended, visit.apertures
    radius = detrended.curve.apertures[0]
    words = radius.replace("*sqrt(noise_pixels)", " times the square root of the noise pixels")
    unit = " pixels" if words == radius else ""
    text = f"we used an aperture radius of {words.replace('+', ' plus ')}{unit}"
    if "aperture" in detrended.chosen and count > 1:
        text += f", chosen from {count} by the precision of the fit"
    yield Sentence(text, ("Lewis2013",) if words != radius else ())


def _cleaning(detrended: Detrended) -> Sentences:
    settings = detrended.settings
    if settings.trim:
        yield Sentence(f"we left out the first {1440 * settings.trim:.0f} minutes")
    if settings.exclude:
        yield Sentence(f"we excluded {_counted(len(settings.exclude), 'chosen interval')} of time")
    if settings.clip != "none":
        outliers = "outliers" if detrended.curve.is_irac else "high outliers"
        yield Sentence(f"we clipped {outliers} beyond {settings.clip:g}σ of a running median")
    binning = "fitted every frame without binning"
    if not isinstance(settings.bin, str):
        binning = f"averaged the frames in bins of {settings.bin:g} s"
    scaling = ", and scaled the errors to the scatter" if settings.rescale_errors else ""
    yield Sentence(f"we {binning}{scaling}")


def _signal(detrended: Detrended) -> Sentences:
    spec = Specification.of(detrended)
    settings, signal, planets = spec.settings, spec.signal, spec.planets(detrended.good_times)
    if settings.signal not in SIGNALS:
        yield Sentence(f"we modelled the signal with our own function, {label(settings.signal)}")
    elif not signal.events:
        yield Sentence("we fitted no planetary signal")
    else:
        events = f"each {' and '.join(signal.events)}"
        if names := [planet.name for planet in planets if planet.name]:
            events += f" of planet{'s' * (len(names) > 1)} {_listed(names)}"
        yield Sentence(f"we modelled {events} analytically", ("Mandel2002",))
        if len(planets) > 1:
            yield Sentence("the planets shared one star, and did not hide one another")
        if any("eclipse" in one.kinds and light_time(one.planet) for one in planets):
            yield Sentence("we allowed for the light-travel time across the orbit")
    if "q1" in detrended.best:
        yield Sentence("limb darkening was quadratic, in terms of q1 and q2", ("Kipping2013",))
    elif "c4" in detrended.best:
        yield Sentence("limb darkening followed the nonlinear law", ("Claret2000",))
    elif "u2" in detrended.best:
        yield Sentence("limb darkening was quadratic")
    if signal.whole_orbit and any(planet.phase_curve for planet in planets):
        yield from _phase_curve(detrended)
    if spec.system.dilution and signal.events:
        yield Sentence(
            f"we corrected for other stars that add {spec.system.dilution:.3g} of the "
            "target's light"
        )


def _phase_curve(detrended: Detrended) -> Sentences:
    settings = detrended.settings
    waves = f"{_counted(int(settings.harmonics), 'harmonic')} of the orbit"
    if settings.harmonics == 2 and "harmonics" in detrended.chosen:
        waves += ", the second under a Gaussian prior that keeps it small"
    if settings.phase_model == "planet":
        yield Sentence(f"the planet's light varied as {waves}", ("Cowan2008",))
    else:
        yield Sentence(f"the light of the whole system varied as {waves}", ("Zellem2014",))
    if settings.positive_nightside:
        yield Sentence("we forbade a negative nightside flux")


def _detector(detrended: Detrended) -> Sentences:
    settings, curve = detrended.settings, detrended.curve
    start, unplaced = "we modelled the detector's gain with", curve.x is None or curve.y is None
    if settings.detector not in DETECTORS:
        yield Sentence(f"{start} our own function, {label(settings.detector)}")
    elif settings.detector == "none" or (settings.detector == "auto" and unplaced):
        yield Sentence("we made no correction for the star's position on the detector")
    else:
        way, order = _DETECTORS[str(settings.detector)], settings.order
        text = way.text.format(
            spacing=settings.knot_spacing,
            degree=2 if order == "auto" else order,
            order=1 if order == "auto" else order,
            neighbours=settings.neighbours,
        )
        yield way._replace(text=f"{start} {text}")
    sizes = width_names(curve, settings)
    terms = ["the widths of the star's image"] if {"x_width", "y_width"} & set(sizes) else []
    if settings.detector == settings.width_terms == "auto" and curve.stamps is not None:
        terms.append("the shares of its brightest pixels")
    if "noise_pixels" in sizes:
        terms.append("the noise pixels")
    if terms:
        papers = ("Lewis2013",) if "noise_pixels" in sizes else ()
        yield Sentence(f"we added linear terms in {_listed(terms)}", papers)


def _trends(detrended: Detrended) -> Sentences:
    settings = detrended.settings
    if settings.ramp not in RAMPS:
        yield Sentence(
            f"we modelled the ramp in time with our own function, {label(settings.ramp)}"
        )
    elif settings.ramp == "none":
        yield Sentence("we fitted no ramp in time")
    elif settings.ramp == "averaged":
        yield Sentence(
            "we modelled the ramp in time as a line plus exponentials of several time scales, and "
            "averaged over priors on their heights by their evidence"
        )
    else:
        why = ", chosen by the Bayesian information criterion" if "ramp" in detrended.chosen else ""
        yield Sentence(f"we modelled the ramp in time as {_RAMPS[str(settings.ramp)]}{why}")
    others = [f"our own function {label(factor)}" for factor in settings.factors]
    others += [f"a linear term in {name}" for name in settings.covariates]
    others += [f"a stellar sinusoid of period {period:g} d" for period in settings.stellar_periods]
    if settings.aor_offsets:
        others.append("a flux offset for each AOR")
    elif detrended.curve.tables > 1:
        others.append("a flux offset for each table and AOR")
    if others:
        yield Sentence(f"the model also held {_listed(others)}")


def _variability(detrended: Detrended) -> Sentences:
    if not detrended.curve.is_irac:
        yield Sentence(
            "we modelled the star's variability as a Gaussian process of Matérn-3/2 kernels, whose "
            "strengths and slowest time scale were set by the data, with a step in the flux across "
            "any gap of over 3 h",
            ("ForemanMackey2017",),
        )


def _anomalies(detrended: Detrended) -> Sentences:
    if not detrended.settings.find_anomalies:
        return
    kinds = Counter(one.kind for one in detrended.anomalies if one.claimed)
    found = [_counted(count, kind) for kind, count in kinds.items()]
    text = "we searched for steps, flares and bursts, and "
    text += f"fitted {_listed(found)} with the rest" if found else "found no clear case"
    if unclaimed := len(detrended.anomalies) - kinds.total():
        text += f"; the fit allowed for {_counted(unclaimed, 'marginal candidate')}"
    yield Sentence(text)


def _parameters(view: View, fit: Fit) -> Sentences:
    sampled = [view.quantities[name] for name in fit.fits[fit.adopted].sampled]
    sampled = [quantity for quantity in sampled if quantity.role != "internal"]
    if any(map(is_event_time, sampled)):
        yield Sentence(
            "every transit had its own time, and each ephemeris is the weighted line through those "
            "times, with its errors widened to match their scatter"
        )
    elif any(quantity.name == "e_sin_omega" for quantity in view.quantities.values()):
        yield Sentence("every transit and eclipse took its time and duration from one fitted orbit")
    sampled = [quantity for quantity in sampled if not is_event_time(quantity)]
    if any(map(is_event_depth, view.quantities.values())):
        yield Sentence("each eclipse within a visit had its own depth, and we quote their mean")
    together = " for all visits together" if len(view.curves) > 1 else ""
    groups = {
        together: [q for q in sampled if not q.owner],
        " for each band": [q for q in sampled if q.owner and q.scope == "band"],
        " for single visits": [q for q in sampled if q.owner and q.scope != "band"],
    }
    for whose, group in groups.items():
        if group:
            yield Sentence(f"we fitted the {_in_words(group)}{whose}")
    if with_priors := [quantity for quantity in sampled if quantity.has_prior]:
        yield Sentence(f"we put Gaussian priors on the {_in_words(with_priors)}")
    yield Sentence("the systematics were fitted together with the signal")


def _star(view: View) -> Sentences:
    """The priors that came from the star's catalogue values."""
    quantities = view.quantities.values()
    priors = [q for q in quantities if q.name == "q1" and q.assumed_prior]
    bands = [c.band for c in view.curves if any(view.applies_to(q, c.name) for q in priors)]
    if papers := [key for band in bands for key in LIMB_DARKENING_PAPERS.get(band, ())]:
        yield Sentence(
            "the priors on limb darkening came from model atmospheres of the star, widened by "
            "their disagreement with one another and with real stars",
            tuple(dict.fromkeys(papers)),
        )
    # A density that belongs to the star is a parameter. One that is derived is not sampled.
    sampled = view.adopted.sampled if view.adopted else ()
    if any(q.name == "stellar_density" and q.full_name in sampled for q in quantities):
        yield Sentence("each orbit's size followed from the star's density, by Kepler's third law")
    for name, (words, paper) in _STAR_PRIORS.items():
        if any(q.name == name and q.assumed_prior for q in quantities):
            text = f"we included the star's {words}, under a prior from the planet's mass"
            yield Sentence(text, (paper,))
        elif any(q.kind == name for q in quantities):
            yield Sentence(f"we included the star's {words}")


def _in_words(quantities: Iterable[Quantity]) -> str:
    """As a sentence lists them. The members of a family are named once."""
    words = (_IN_A_SENTENCE.get(q.name, q.words[:1].lower() + q.words[1:]) for q in quantities)
    return _listed(dict.fromkeys(words))


def _errors(view: View, fit: Fit) -> Sentences:
    adopted = fit.fits[fit.adopted]
    for method in dict.fromkeys([fit.adopted, *fit.fits]):
        way = _NOISE.get(method, Sentence(f"our own model of correlated noise, {method}"))
        yield way.after("our uncertainties come from" if method == fit.adopted else "we also tried")
        estimates, quantities = fit.fits[method].parameters, fit.fits[method].quantities
        irac = [visit for visit, one in view.detrended.items() if one.curve.is_irac]
        slow = [name for name, q in quantities.items() if q.kind == "slow_rms" and q.owner in irac]
        if any(estimates[name].high for name in slow):
            yield Sentence("that process also had a slow, Matérn-like term of about 6 h")
    if "r_hat" in adopted.statistics:
        text = (
            "we integrated out the linear terms, and sampled the rest by Markov chain Monte Carlo"
        )
        moves = _SAMPLERS[view.configs[""].fit.sampler] if view.configs else None
        yield moves.after(f"{text} with") if moves else Sentence(text)
        r_hat, size = adopted.statistics["r_hat"], adopted.statistics["effective_samples"]
        yield Sentence(
            f"the chains {'converged' if adopted.converged else 'DID NOT CONVERGE'}: the largest "
            f"split R-hat was {r_hat:.3f}, and the smallest effective sample size was {size:.0f}",
            ("Vehtari2021",),
        )
    yield Sentence("we quote medians with 68.3% highest-density intervals")
    if any(upper_limit(adopted, name) is not None for name in adopted.parameters):
        yield Sentence("for a signal that was not detected, we quote a 95% upper limit")
    row = fit.calibration.get(fit.adopted)
    if row and row["trials"] > row["failed"]:
        yield Sentence(
            f"in {_counted(int(row['trials'] - row['failed']), 'trial')} with a signal injected "
            f"into these data, that interval held the true depth {100 * row['coverage']:.0f} ± "
            f"{100 * row['coverage_err']:.0f}% of the time"
        )


def _temperatures(view: View, fit: Fit) -> Sentences:
    measured = [q for q in view.quantities.values() if is_measured(fit.fits[fit.adopted], q)]
    names = {quantity.kind for quantity in measured}
    days = [quantity for quantity in measured if quantity.kind == "brightness_temperature"]
    ways: dict[Sentence, dict[str, None]] = {}
    for curve in view.curves:
        star, has_eclipse = curve.system.star, "eclipse" in curve.signal.events
        if has_eclipse and any(view.applies_to(quantity, curve.name) for quantity in days):
            way = Sentence("a blackbody")
            if uses_atmosphere(star, curve.band):
                way = Sentence("a fit to grids of model atmospheres", BRIGHTNESS_PAPERS)
            elif isinstance(star.spectrum, Path):
                way = Sentence("a spectrum that we supplied")
            ways.setdefault(way, {})[band_title(curve.band) or "an unnamed band"] = None
    for way, bands in ways.items():
        where = f" ({_listed(bands)})" if len(ways) > 1 else ""
        yield way.after(f"for brightness temperatures{where}, we took the star's flux from")
    if "equilibrium_temperature" in names:
        yield Sentence(
            "equilibrium temperatures are for zero albedo and full redistribution of heat"
        )
    if "bond_albedo" in names:
        yield Sentence(
            "we estimated the Bond albedo and recirculation by taking the day and night "
            "temperatures in one band as effective temperatures",
            ("Cowan2011",),
        )


def _listed(words: Iterable[str]) -> str:
    """As in "a, b and c"."""
    *first, last = words
    return f"{', '.join(first)} and {last}" if first else last


def _counted(number: int, noun: str) -> str:
    word = {1: "one", 2: "two", 3: "three"}.get(number, f"{number:,}")
    return f"{word} {noun}" if number == 1 else f"{word} {noun}s"
