"""sqrt, log and sinh in the operations that BPX has, and back to the letter."""

import re
import warnings

from spmet_jax.physics.curves import MAX_EXPRESSION_LENGTH

# The odd spelling of the numbers tells these from what a person wrote. The logarithm is a limit, good to
# about 1e-7 in double precision and useless in single, so it must be turned back before it is evaluated.
_FORMS = {
    "sqrt": "(({0}) ** 5e-1)",
    "log": "((({0}) ** 1e-8 - 1) / 1e-8)",
    "sinh": "(tanh({0}) * cosh({0}) * 1e0)",
}
_CALL = re.compile(rf"\b({'|'.join(_FORMS)}) ?\(")
_LONGEST = 4 * MAX_EXPRESSION_LENGTH  # nested sinh doubles the text each time


def in_bpx_functions(text: str) -> str:
    """The same expression with only exp, tanh and cosh; or as it is, if that would be too long."""
    plain = text
    while call := _CALL.search(plain):
        end = _closing_brackets(plain)[call.end() - 1]
        plain = plain[: call.start()] + _FORMS[call[1]].format(plain[call.end() : end]) + plain[end + 1 :]
        if len(plain) > _LONGEST:
            return text
    return plain


def with_our_functions(text: str) -> str:
    """The inverse of `in_bpx_functions`."""
    if len(text) > _LONGEST:
        return text
    for name, form in _FORMS.items():
        before, *_, after = form.split("{0}")
        while after in text and (found := _find(text, form, before)):
            start, argument = found
            text = f"{text[:start]}{name}({argument}){text[start + len(form.format(argument)) :]}"
    return text


def is_bpx(text: str) -> bool:
    """Whether an expression has only BPX's functions, and the library's parser takes it. Nothing is run."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of the library's own deprecations
        import bpx

        try:
            bpx.Function.validate(text)
        except (ValueError, RecursionError):
            return False
    return _CALL.search(text) is None


def _find(text: str, form: str, before: str) -> tuple[int, str] | None:
    """Where the form starts, and its argument."""
    for opening, closing in _closing_brackets(text).items():
        start = opening + 1 - len(before)
        if start >= 0 and text.startswith(before, start) and not text[:start].rstrip()[-1:].isalpha():
            argument = text[opening + 1 : closing]
            if text.startswith(form.format(argument), start):
                return start, argument
    return None


def _closing_brackets(text: str) -> dict[int, int]:
    pairs, opened = {}, []
    for bracket in re.finditer(r"[()]", text):
        if bracket[0] == "(":
            opened.append(bracket.start())
        elif opened:
            pairs[opened.pop()] = bracket.start()
    return pairs
