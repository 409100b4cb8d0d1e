from xml.etree import ElementTree

import pytest

from studies.report.mathml import Mark, equations, formula


def read(markup):
    def text(element):
        parts = [text(child) for child in element]
        if element.tag in ("mfrac", "msup", "msub"):
            return f"{element.tag[1:]}({','.join(parts)})"
        inside = " " if element.tag == "mspace" else element.text or "".join(parts)
        colour = element.get("mathcolor")
        return f"{colour}[{inside}]" if colour else inside

    return text(ElementTree.fromstring(str(markup))).replace("\u00a0", " ")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2x(1 - x/3)", "2 x (1−frac(x,3))"),
        ("-(a + b) - -c", "−(a+b)+c"),
        ("-a*b + c*-d", "−a b+c (−d)"),
        ("(a/b)^2/(c/d)", "frac(sup((frac(a,b)),2),frac(c,d))"),
        ("x^-1 + 1/x", "sup(x,−1)+frac(1,x)"),
        ("2*(x > 1 and not y <= 2)", "2 (x>1 and  not (y≤2))"),
        ("if(x > 0, x, 0) + abs(x)", "({x if x>00 otherwise )+|x|"),
    ],
)
def test_signs_and_brackets_keep_their_meaning(text, expected):
    assert read(formula(text)) == expected


def test_definitions_delays_and_maps_keep_their_names():
    lines = ["eaten = f(x) y", "x' = sin(2 pi t) - eaten", "y' = eaten(t - tau) - gamma(y - 1)"]
    assert [read(line) for line in equations(lines, ["tau", "gamma"], ["f"])] == [
        "eaten=f(x) y",
        "frac(dx,dt)=sin(2 π t)−eaten",
        "frac(dy,dt)=eaten(t−τ)−γ (y−1)",
    ]
    assert read(equations(["N[t+1] = r N[t-1]"], ["r"])[0]) == "sub(N,t+1)=r sub(N,t−1)"


def test_a_term_is_coloured_however_it_is_spelt():
    lines = ["g = 1 + x", "x' = r*x*(1 - x/K) - a*x*y/g", "y' = y*x/(2*x + 2) - y^2"]
    marks = [Mark("x/(1 + x)", "red"), Mark("x - x^2/K", "blue"), Mark("y^2", "green", ["x"])]
    assert [read(line) for line in equations(lines, ["r", "K", "a"], marks=marks)] == [
        "g=1+x",
        "frac(dx,dt)=r blue[x] (blue[1−frac(x,K)])−frac(a red[x] y,red[g])",
        "frac(dy,dt)=frac(y red[x],red[2 x+2])−sup(y,2)",
    ]


def test_text_that_is_no_formula_is_escaped():
    for shown in (formula("<b>"), *equations(["<b>", "x' = <b>"])):
        assert "<b>" not in shown and "&lt;b&gt;" in shown


def test_local_parameters_have_their_own_names_and_no_subscript_has_a_subscript():
    lines = ["R1 = R1_k2*S/(R1_Km + S)", "v = v_max*S*k_cat2", "S' = -R1 - v"]
    names, labels = ["R1_k2", "R1_Km", "v_max", "k_cat2"], {"R1_k2": "k2", "R1_Km": "Km"}
    law, other, _ = map(read, equations(lines, names, (), [Mark("S/(Km + S)", "red")], labels))
    assert law == "sub(R,1)=frac(sub(k,2) red[S],red[Km+S])"
    assert other == "v=sub(v,max) S sub(k,cat2)"
