"""The literature behind the methods, cited wherever a sentence names one of them."""

import re

#: The works to cite where a sentence matches a pattern.
_WORKS = {
    "Adamson|reachable sets": [
        "Adamson MW, Morozov AY (2013) When can we trust our model predictions? Unearthing "
        "structural sensitivity in biological systems. Proc R Soc A 469(2149):20120500.",
    ],
    "degree of structural sensitivity": [
        "Adamson MW, Morozov AY (2014) Defining and detecting structural sensitivity in "
        "biological models: developing a new framework. J Math Biol 69(6–7):1815–1848.",
        "Sen D, Ghorai S, Banerjee M, Morozov A (2022) Bifurcation analysis of the predator–prey "
        "model with the Allee effect in the predator. J Math Biol. "
        "doi:10.1007/s00285-021-01707-x.",
    ],
    "[Bb]ouncy particle": [
        "Bouchard-Côté A, Vollmer SJ, Doucet A (2018) The bouncy particle sampler: a "
        "nonreversible rejection-free Markov chain Monte Carlo method. J Am Stat Assoc "
        "113(522):855–867. doi:10.1080/01621459.2017.1294075.",
    ],
    "Akaike": [
        "Burnham KP, Anderson DR (2002) Model selection and multimodel inference: a practical "
        "information-theoretic approach, 2nd edn. Springer, New York.",
    ],
    "CVXPY": [
        "Diamond S, Boyd S (2016) CVXPY: a Python-embedded modeling language for convex "
        "optimization. J Mach Learn Res 17(83):1–5.",
    ],
    "Clarabel": [
        "Goulart PJ, Chen Y (2024) Clarabel: an interior-point solver for conic programs with "
        "quadratic objectives. arXiv:2405.12762.",
    ],
    "Dormand and Prince": [
        "Hairer E, Nørsett SP, Wanner G (1993) Solving ordinary differential equations I: "
        "nonstiff problems, 2nd edn. Springer.",
    ],
    "SALib": [
        "Herman J, Usher W (2017) SALib: an open-source Python library for sensitivity analysis. "
        "J Open Source Softw 2(9). doi:10.21105/joss.00097.",
        "Iwanaga T, Usher W, Herman J (2022) Toward SALib 2.0: advancing the accessibility and "
        "interpretability of global sensitivity analyses. Socio-Environ Syst Model 4:18155. "
        "doi:10.18174/sesmo.18155.",
    ],
    "Kuznetsov|Moore–Penrose": [
        "Kuznetsov YA (2004) Elements of applied bifurcation theory, 3rd edn. Springer, New York.",
    ],
    "Saltelli": [
        "Saltelli A, Annoni P, Azzini I, Campolongo F, Ratto M, Tarantola S (2010) Variance based "
        "sensitivity analysis of model output. Design and estimator for the total sensitivity "
        "index. Comput Phys Commun 181(2):259–270. doi:10.1016/j.cpc.2009.09.018.",
    ],
    "Sobol'? indices": [
        "Sobol IM (2001) Global sensitivity indices for nonlinear mathematical models and their "
        "Monte Carlo estimates. Math Comput Simul 55(1–3):271–280. "
        "doi:10.1016/S0378-4754(00)00270-6.",
    ],
    "Wilson": [
        "Wilson EB (1927) Probable inference, the law of succession, and statistical inference. J "
        "Am Stat Assoc 22:209–212.",
    ],
}


def cited(paragraph: str) -> str:
    """Return a paragraph with each work cited at the end of the first sentence that uses it."""
    done, sentences = references(paragraph), []
    for sentence in re.split(r"(?<=\.) (?=[A-ZΔ0-9])", paragraph):
        named = (
            work for key, works in _WORKS.items() if re.search(key, sentence) for work in works
        )
        used = [work for work in named if work not in done]
        done += used
        marks = "; ".join(map(" ".join, sorted(map(_mark, used), key=lambda mark: mark[::-1])))
        sentences.append(f"{sentence.removesuffix('.')} ({marks})." if used else sentence)
    return " ".join(sentences)


def references(text: str) -> list[str]:
    """Return the references that a text cites, in alphabetical order."""
    marks = {work: _mark(work) for works in _WORKS.values() for work in works}
    return sorted(
        work
        for work, (authors, year) in marks.items()
        if re.search(rf"{re.escape(authors)},? \(?{year}", text)
    )


def _mark(work: str) -> tuple[str, str]:
    """Return the authors and the year by which a reference is cited."""
    names, year = re.split(r" \((\d{4})\)", work)[:2]
    surnames = [name.rpartition(" ")[0] for name in names.split(", ")]
    return f"{surnames[0]} et al." if surnames[2:] else " and ".join(surnames), year
