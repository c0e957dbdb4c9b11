"""The other end of `process.unpack_apart`."""

import json
import sys
import warnings

from spmet_jax.errors import InputError, ModelWarning
from spmet_jax.formats.containers.sheet import SizeLimits
from spmet_jax.formats.containers.unpack import unpack


def main(request: str) -> None:
    source, *limits = json.loads(request)
    sheets, error = [], ""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            sheets = unpack(sys.stdin.buffer.read(), source, SizeLimits(*limits))
        except InputError as refusal:
            error = str(refusal)
        except ImportError as failure:
            error = f"{source} needs a library that cannot be loaded: {failure}. Install it again."
    texts = [sheet.text.encode(errors="replace") for sheet in sheets]
    report = {
        "error": error,
        "warnings": [str(each.message) for each in caught if each.category is ModelWarning],
        "sheets": [(sheet.name, len(text), sheet.typed) for sheet, text in zip(sheets, texts, strict=True)],
    }
    sys.stdout.buffer.writelines([json.dumps(report).encode(), b"\n", *texts])


if __name__ == "__main__":
    main(sys.argv[1])
