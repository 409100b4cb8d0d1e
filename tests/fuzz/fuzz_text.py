"""Feed the readers of text with atheris: python -m tests.fuzz.fuzz_text -max_total_time=300

Any text must be read, or refused with an InputError.
"""

import contextlib
import sys

import atheris

with atheris.instrument_imports(include=["function_spaces", "sensitivity"]):
    from function_spaces import InputError
    from function_spaces.expressions.parser import parse
    from function_spaces.expressions.tree import write
    from sensitivity import Model
    from sensitivity.formats.xpp.reader import read_xpp

WORDS = [
    *"xyfkt0129.e+-*/^(),'[]<>=!&|#;\n \\{}%@",
    *("x' = ", "y' = ", "x[t+1] = ", "k = ", "f(s) = ", "(t - ", " and ", " not ", "if(", "exp("),
    *(
        "par k=",
        "init x=",
        "aux ",
        "global 1 ",
        "[1..2]",
        "[j]",
        ")then(",
        ")else(",
        "sum(",
        ")of(",
    ),
    *("delay(", "shift(", "table ", "1e308", "−", "²", "min(", "mod(", "\nx'=", "(0)=", "i'"),
]


def read(data):
    text = "".join(WORDS[byte % len(WORDS)] for byte in data)
    with contextlib.suppress(InputError):
        write(parse(text, "here", ["f"], ["x", "y", "k"]))
    with contextlib.suppress(InputError):
        Model(f"x' = {text}")
    with contextlib.suppress(InputError):
        Model.from_description(read_xpp(f"x'={text}", "model.ode"))


if __name__ == "__main__":
    atheris.Setup(sys.argv, read)
    atheris.Fuzz()
