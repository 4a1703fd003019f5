"""Reads ado code as text, since nothing here can run it."""

import re


def statements(text):
    lines = (line.strip() for line in re.sub(r"///.*\n", " ", text).splitlines())
    return [line for line in lines if line and not line.startswith("*")]


def faults(text):
    found, depth, in_program = [], 0, False
    for line in statements(text):
        bare, previous = line, None
        while bare != previous:
            previous, bare = bare, re.sub(r"`(?!\")[^`']*'", "M", bare)
        if line.startswith("matrix "):
            bare = bare.removesuffix("'")
        bare = re.sub(r'"[^"]*"', "S", re.sub(r"`\".*?\"'", "S", bare))
        if re.search(r"[`'\"]", bare) or any(bare.count(a) != bare.count(b) for a, b in ("()", "[]")):
            found.append(f"unbalanced: {line}")
        if ("{" in bare and not bare.endswith("{")) or ("}" in bare and bare != "}"):
            found.append(f"a brace must end its line, or stand alone: {line}")
        depth += bare.count("{") - bare.count("}")
        if depth < 0 or ((line == "end" or line.startswith("program ")) and (depth or in_program != (line == "end"))):
            found.append(f"misplaced: {line}")
        in_program = line != "end" and (in_program or line.startswith("program "))
    return found + ["unfinished"] * bool(depth or in_program)


def options_of(program):
    syntax = next(line for line in statements(program) if line.startswith("syntax"))
    return re.findall(r"\w+", re.sub(r"\([^)]*\)", "", syntax.partition("[,")[2]))


def locals_set(program):
    text = "\n".join(statements(program))
    names = re.findall(r"(?:^local|^foreach|^forvalues|^marksample|^_get_diopts|unab) (\w+)", text, re.M)
    for listed in re.findall(r"^(?:tempvar|tempname|args|gettoken) ([\w ]+)", text, re.M):
        names += listed.split()
    for syntax in re.findall(r"^syntax.*", text, re.M):
        names += [name.removeprefix("no").lower() for name in options_of(syntax)] + re.findall(r"name=(\w+)", syntax)
        implied = {"[if]": "if", "[in]": "in", "weight": "weight exp", "*]": "options", "newvarname": "varlist typlist"}
        names += [name for mark, listed in implied.items() if mark in syntax for name in listed.split()]
    return {"0", *names, *["_byvars", "_byrc0"] * ("byable(" in text)}


def locals_read(program):
    return set(re.findall(r"`(\w+)'", program)) | set(re.findall(r"(?:of local|: list|gettoken .* :) (\w+)", program))


def keeps_r_until(program, start):
    """Whether a new estimation reaches the statement with that `start` through commands that leave r() alone."""
    lines = statements(re.sub(r"(?ms)^    if `\"`request'\"' != \"\" \{$.*?^    \}$", "", program))
    before = lines[: next(k for k, line in enumerate(lines) if line.startswith(start))]
    harmless = r"(program|version|gettoken|local|syntax|foreach|tempvar|marksample)\b.*|if .*\{|\}"
    return all(re.fullmatch(harmless, line) for line in before)
