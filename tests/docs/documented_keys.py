"""A command's JSON, held against the keys that its help lists."""

import fnmatch
import re

from spmet_scripts.json_keys import KEYS


def assert_documented(command, result):
    """No key is undocumented, and no documented key is missing from a section that is there."""
    if set(result) != {"error"}:
        assert isinstance(result["warnings"], list)
        _check(command, {key: value for key, value in result.items() if key != "warnings"}, (), "")


def _check(command, value, path, meaning):
    if isinstance(value, list):
        for item in value:
            _check(command, item, path, meaning)
    if not isinstance(value, dict) or meaning.startswith("As in `spmet "):
        return
    where = f"`spmet {command} --json`, at {'.'.join(path) or 'the top'}"
    sections = [_meanings(each) for each in KEYS[command] if any(_is_at(path, at) for at in each.places)]
    if sections:
        whole = {key: text for keys in sections if set(keys) <= set(value) for key, text in keys.items()}
        stray = set(value) - set(whole)
        missing = [sorted(set(keys) - set(value)) for keys in sections if stray & set(keys)]
        assert not stray, f"{where}: {sorted(stray)} are not in its help, or lack the keys {missing}"
    elif meaning.startswith("By "):
        # One level of names, or two with "and then by".
        inner = "By " + meaning.partition("then by ")[2] if "then by " in meaning else meaning[3:]
        whole = dict.fromkeys(value, inner)
    else:
        stray = set(value) - set(re.findall(r"`(\S+)`", meaning))
        assert not stray, f"{where}: {sorted(stray)} are not in its help"
        whole = dict.fromkeys(value, meaning)
    for key, item in value.items():
        _check(command, item, (*path, key), whole[key])


def _meanings(section):
    return {name: meaning for names, meaning in section.keys.items() for name in names.split(", ")}


def _is_at(path, place):
    patterns = place.split(".") if place else []
    return len(path) == len(patterns) and all(map(fnmatch.fnmatchcase, path, patterns))
