"""The literature behind the methods, cited wherever a sentence names one of them."""

import re
from dataclasses import dataclass


@dataclass(frozen=True)
class _Source:
    named_by: str
    authors: str
    year: str
    reference: str


_SOURCES = (
    _Source(
        "Adamson|reachable sets",
        "Adamson and Morozov",
        "2013",
        "Adamson MW, Morozov AY (2013) When can we trust our model predictions? Unearthing "
        "structural sensitivity in biological systems. Proc R Soc A 469(2149):20120500.",
    ),
    _Source(
        "degree of structural sensitivity",
        "Adamson and Morozov",
        "2014",
        "Adamson MW, Morozov AY (2014) Defining and detecting structural sensitivity in "
        "biological models: developing a new framework. J Math Biol 69(6–7):1815–1848.",
    ),
    _Source(
        "[Bb]ouncy particle",
        "Bouchard-Côté et al.",
        "2018",
        "Bouchard-Côté A, Vollmer SJ, Doucet A (2018) The bouncy particle sampler: a nonreversible "
        "rejection-free Markov chain Monte Carlo method. J Am Stat Assoc 113(522):855–867. "
        "doi:10.1080/01621459.2017.1294075.",
    ),
    _Source(
        "Akaike",
        "Burnham and Anderson",
        "2002",
        "Burnham KP, Anderson DR (2002) Model selection and multimodel inference: a practical "
        "information-theoretic approach, 2nd edn. Springer, New York.",
    ),
    _Source(
        "CVXPY",
        "Diamond and Boyd",
        "2016",
        "Diamond S, Boyd S (2016) CVXPY: a Python-embedded modeling language for convex "
        "optimization. J Mach Learn Res 17(83):1–5.",
    ),
    _Source(
        "Clarabel",
        "Goulart and Chen",
        "2024",
        "Goulart PJ, Chen Y (2024) Clarabel: an interior-point solver for conic programs with "
        "quadratic objectives. arXiv:2405.12762.",
    ),
    _Source(
        "Dormand and Prince",
        "Hairer et al.",
        "1993",
        "Hairer E, Nørsett SP, Wanner G (1993) Solving ordinary differential equations I: "
        "nonstiff problems, 2nd edn. Springer.",
    ),
    _Source(
        "SALib",
        "Herman and Usher",
        "2017",
        "Herman J, Usher W (2017) SALib: an open-source Python library for sensitivity analysis. "
        "J Open Source Softw 2(9). doi:10.21105/joss.00097.",
    ),
    _Source(
        "SALib",
        "Iwanaga et al.",
        "2022",
        "Iwanaga T, Usher W, Herman J (2022) Toward SALib 2.0: advancing the accessibility and "
        "interpretability of global sensitivity analyses. Socio-Environ Syst Model 4:18155. "
        "doi:10.18174/sesmo.18155.",
    ),
    _Source(
        "Kuznetsov|Moore–Penrose",
        "Kuznetsov",
        "2004",
        "Kuznetsov YA (2004) Elements of applied bifurcation theory, 3rd edn. Springer, New York.",
    ),
    _Source(
        "Saltelli",
        "Saltelli et al.",
        "2010",
        "Saltelli A, Annoni P, Azzini I, Campolongo F, Ratto M, Tarantola S (2010) Variance based "
        "sensitivity analysis of model output. Design and estimator for the total sensitivity "
        "index. Comput Phys Commun 181(2):259–270. doi:10.1016/j.cpc.2009.09.018.",
    ),
    _Source(
        "degree of structural sensitivity",
        "Sen et al.",
        "2022",
        "Sen D, Ghorai S, Banerjee M, Morozov A (2022) Bifurcation analysis of the predator–prey "
        "model with the Allee effect in the predator. J Math Biol. doi:10.1007/s00285-021-01707-x.",
    ),
    _Source(
        "Sobol'? indices",
        "Sobol",
        "2001",
        "Sobol IM (2001) Global sensitivity indices for nonlinear mathematical models and their "
        "Monte Carlo estimates. Math Comput Simul 55(1–3):271–280. "
        "doi:10.1016/S0378-4754(00)00270-6.",
    ),
    _Source(
        "Wilson",
        "Wilson",
        "1927",
        "Wilson EB (1927) Probable inference, the law of succession, and statistical inference. "
        "J Am Stat Assoc 22:209–212.",
    ),
)


def cited(paragraph: str) -> str:
    """Return a paragraph with each source cited at the end of the first sentence that uses it."""
    waiting = [source for source in _SOURCES if not _cites(paragraph, source)]
    sentences = []
    for sentence in re.split(r"(?<=\.) (?=[A-ZΔ0-9])", paragraph):
        used = [source for source in waiting if re.search(source.named_by, sentence)]
        waiting = [source for source in waiting if source not in used]
        marks = "; ".join(f"{s.authors} {s.year}" for s in sorted(used, key=lambda s: s.year))
        sentences.append(f"{sentence.removesuffix('.')} ({marks})." if used else sentence)
    return " ".join(sentences)


def references(text: str) -> list[str]:
    """Return the references that a text cites, in alphabetical order."""
    return [source.reference for source in _SOURCES if _cites(text, source)]


def _cites(text: str, source: _Source) -> bool:
    return bool(re.search(rf"{re.escape(source.authors)},? \(?{source.year}", text))
