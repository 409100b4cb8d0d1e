"""The reader of XPPAUT's files. The numbers here are those of `xppaut -silent`, version 6.11b."""

import math
import random
import shutil

import numpy as np
import pytest

from benchmarks.corpus_checks import follow
from benchmarks.corpus_xppaut import xppaut
from function_spaces import InputError
from sensitivity.formats.reading import read_model
from sensitivity.model.model import Model

needs_xppaut = pytest.mark.skipif(
    not shutil.which("xppaut"), reason="xppaut is absent; see CONTRIBUTING.md"
)
#: A file with | for each line break, its first state after 2 time units, and words of a note.
FILES = [
    ("x'=a*not(z)*b|par a=2,b=3,z=0", 6, "before a not are lost"),
    ("x'=not(a)>b|par a=2,b=3", 2, "binds more tightly"),
    ("x'=mod(7,m)+10*mod(-7,m)|par m=-3", -78, ""),
    ("x'=b|par a=1|!b=2*a|global 1 t-0.7777 {a=5}", 13.7784, ""),
    ("y'=0|x'=1|par a=1|global 1 x-0.7777 {a=a+1;y=a}", 1, ""),
    ("y'=0|x'=1|par a=1|global 1 x-0.7777 {a=3}|global -1{0.7777-x} {y=a}", 1, ""),
    ("x'=w(1)|par a=1|table w % 11 0 10 a*t|global 1 t-0.7777 {a=5}", 2, "tables keep"),
    ("y'=0|x'=1|global 0 x-0.77777 {y=5}", 0, "sign 0"),
    ("y'=1|global 0 t {y=5}", 7, ""),
    ("y'=0|x'=1|global -1 x<0.77 {y=5}", 0, "never crosses"),
    ("x[1..2]'=-x[j]|x[1..2](0)=1|init x1=5", math.exp(-2), ""),
    ("x[1..2]'=0|x[1..2](0)=sin(a*[j])+x2|par a=2|init x2=7", math.sin(2) + 7, ""),
    ("x[1..2]'=0|x[1](0)=4", 0, "without a range"),
    ("x[1..2]'=0|init x[1...2]=0.5", 0.5, ""),
    ("x[2..1]'=[j*3]", 12, ""),
    ("x[2..1]'=0|y[1..2]'=0|init x[1..2]=1,y[1..2]=2", 0, "last range"),
    ("x'=2B*k-1|2B=3|par k=10,k-1=2", 12, "2B to _2B"),
    ("lower part|x'=1|h (0)=3|note the scale", 2, "skips them: line 1, line 3, line 4"),
    ("x'=1|data are from a paper|init x=5", 2, "ends the file"),
    ("x'=1|# see C:\\models|init x=5", 2, "backslash"),
    ("x'=a+b|par a=3*2 # b=1", 8, "a = 3 in line 2"),
    ("x'=1|init x=a|par a=4", 2, "x = 0 in line 2"),
    ("x'=1|x(0)=2*3", 4, "x = 2 in line 2"),
    ("x'=1|x(0)=2 # mV", 2, "x = 0 in line 2"),
    ("x'=1|x(0) = -3", 2, "x = 0 in line 2"),
    ("x'=1|x(0) =-3", -1, ""),
    ("x'=1|x(0) = 3", 5, ""),
    ("x'=sum(1,n)of(i')|par n=3", 12, "gives these parameters: n"),
    ("x'=1|par x(0)=3", 2, "set nothing"),
    ("x'=flux|flux=gate|gate=2", 4, "lag by one evaluation and begin at 0: gate"),
    ("x'=1+sqrt(2*amp)*w+normal(2,amp)|wiener w|par amp=0", 6, "switches off"),
    ("2|% a comment|v x=1,y=2|f q|p a=3|u g 1 a*arg1|ox q|oy 0|oq g(y)", 13, ""),
]


@pytest.mark.parametrize(("text", "value", "note"), FILES)
def test_files_give_the_results_of_xppaut_and_note_what_surprises(text, value, note):
    description = read_model(text.replace("|", "\n"), "model.ode")
    found = follow(description, [next(iter(description.rates))], [0, 2], 1e-10).values
    assert found[-1, 0] == pytest.approx(value, abs=1e-7)
    assert note in " ".join(description.notes) if note else not description.notes


@needs_xppaut
def test_those_are_the_results_of_xppaut():
    for text, value, _ in FILES:
        rows = xppaut(text.replace("|", "\n"), "total=2,dt=0.001,nout=1000")
        assert rows[-1, 1] == pytest.approx(value, abs=1e-3), text


@pytest.mark.parametrize(
    ("formula", "value"),
    [
        ("2^3^2", 64),
        ("-2**2", -4),
        ("2*3>2", 2),
        ("1+1&0", 1),
        ("mod(-1,3)+flr(-1.5)+heav(0)", 1),
        ("LN(exp(A))+log10(100)", 4),
        ("if(a>1)then(b)else(1/0)", 6),
        ("sum(0,1)of(shift(u1,i')*(i'+1))", 5),
        ("w(1.5)+g(1,2)", 5.5),
    ],
)
def test_formulas_have_the_values_that_xppaut_gives(formula, value):
    text = f"""p a = 2 # a comment
        !b=3*a
        g(x,y)=x+y
        table w % 3 0 2 t^2
        du[1..2]/dt=0
        u[1..2](0)=[j]
        aux out={formula[:1]}\\
        {formula[1:]}
        d
        nonsense"""
    description = read_model(text, "model.ode")
    values = {"a": 2, "b": 6, "u1": 1, "u2": 2}
    assert description.definitions["out"].evaluate(values) == value


@pytest.mark.parametrize(
    ("text", "names", "duration", "values"),
    [
        (
            "Volt'=rate|N'=0|par Rate=1|global 1 volt-1 {VOLT=0;n=n+1+volt;rate=2}",
            ["Volt", "N", "Rate"],
            2.25,
            [0.5, 3, 2],
        ),
        ("x(t+1)=2*x+t|init x=1", ["x"], 4, [27]),
        ("x'=delay(x,1)|x(0)=2|@ delay=2", ["x"], 2, [7]),
        ("x'=delay(x,1)|init x=1|@ delay=2", ["x"], 2, [2]),
    ],
)
def test_the_spelling_of_names_maps_and_histories(text, names, duration, values):
    description = read_model(text.replace("|", "\n"), "model.ode")
    assert follow(description, names, [0, duration], 1e-10).values[-1] == pytest.approx(values)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("y'=w\nwiener w", "line 2.*noise"),
        ("y'=ran(1)", "noise"),
        ("y'=a*q\nq=normal(0,1)\npar a=0\nglobal 1 t-1 {a=1}", "line 3.*noise"),
        ("y'=int{exp(-t)#x}", "integral"),
        ("0=x-1", "algebraic"),
        ("#include other.ode", "included files"),
        ("table w values.tab", "tables"),
        ("a=b\nb=a+x", "own last values.*a → b → a"),
        ("!a=2*b\nb=x", "derived parameters"),
        ("y[1..2]'=[j*2+1]", "misreads"),
        ("y'=1+x*not(x)", "misreads"),
        ("par X=1", "declared twice"),
        ("y'=z", "not declared"),
        ("f(u)=f(u)\ny'=f(x)", "call themselves"),
        ("y[1..999999]'=1", "limit"),
        ("y'=" + "(" * 500 + "x" + ")" * 500, "nested"),
        ("y'=__import__(1)", "no function"),
    ],
)
def test_what_cannot_be_read_is_named(line, words):
    with pytest.raises(InputError, match=words):
        read_model(f"x'=-x\n{line}\n", "model.ode")


def random_formula(chance, depth, names):
    """Return a formula in XPPAUT's syntax, with few brackets, so that binding matters."""

    def inner():
        return random_formula(chance, depth - 1, names)

    def atom():
        if depth == 0 or chance.random() < 0.5:
            return chance.choice([*names, "2", "0.5", "3", "1e-1"])
        kind = chance.random()
        if kind < 0.35:
            one = "sin cos atan tanh abs exp sqrt ln heav sign flr erf erfc f w"
            return f"{chance.choice(one.split())}({inner()})"
        if kind < 0.65:
            return f"{chance.choice(['mod', 'mod', 'min', 'max', 'g'])}({inner()},{inner()})"
        return f"if({inner()})then({inner()})else({inner()})" if kind < 0.75 else f"({inner()})"

    text = chance.choice(["", "", "", "-"])
    for sign in chance.choices([*"++--***/^&|<>", "**", "<=", ">=", "=="], k=chance.randrange(4)):
        text += chance.choice(["", "", "", "", "", "not "]) + atom() + sign
    return text + atom()


@needs_xppaut
@pytest.mark.parametrize("seed", range(4))
def test_random_formulas_agree_with_xppaut(seed):
    chance, kept = random.Random(seed), {}
    head = "par a=1.37,b=-2.21,z=0\n!c=a*b\nf(u)=u*u-a\ng(a,u)=a-2*u\ntable w % 5 -1 3 t^2\nx'=0\n"
    while len(kept) < 150:
        formula = random_formula(chance, 2, ["a", "B", "c", "z"])
        try:
            model = Model.from_description(read_model(f"{head}aux q={formula}", "model.ode"))
        except InputError as error:
            assert "misreads" in error.cause
            continue
        # XPPAUT divides by 2e-15 in the place of 0, and carries on where a value is undefined.
        if np.abs(model.constants([*model.columns["q"].walk()])).max() < 1e6:
            kept[formula] = model.constants([model.columns["q"]])[0]
    lines = "".join(f"aux q{k}={formula}\n" for k, formula in enumerate(kept))
    theirs = dict(zip(kept, xppaut(head + lines, "total=1,dt=1")[-1, 2:], strict=True))
    assert kept == pytest.approx(theirs, rel=1e-6, abs=1e-7)


def random_flag(chance):
    level = chance.choice(["t", "t", "x", "x", "x+t", "q", "x-b/50"])
    level = f"{level}-{chance.choice([0.4137, 0.7771, 1.2913])}"
    sign, level = (1, level) if chance.random() < 0.7 else (-1, f"-({level})")
    parts = [
        f"{target}={chance.choice('yzabqxc')}/2+{chance.choice(['a', 'y', 'z', 'w(1)', '1'])}"
        for target in chance.choices("yzac", k=chance.randint(1, 4))
    ]
    return f"global {sign} {{{level}}} {{{';'.join(parts)}}}\n"


@needs_xppaut
@pytest.mark.parametrize("seed", range(12))
def test_random_flags_agree_with_xppaut(seed):
    chance = random.Random(seed)
    text = "par a=1,c=0.3\n!b=2*a+c\nq=2*x\ntable w % 3 0 2 a*t\n"
    text += "x'=0.83\ny'=b-y\nz'=c*w(0.5)\ninit y=0.2\n"
    text += "".join(random_flag(chance) for _ in range(3))
    theirs = xppaut(text, "total=2,dt=0.0002,nout=2500")
    ours = follow(read_model(text, "model.ode"), [*"xyz"], np.linspace(0, 2, 5), 1e-10).values
    assert ours == pytest.approx(theirs[:, 1:], rel=1e-3, abs=1e-4), text
