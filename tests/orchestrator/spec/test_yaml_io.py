import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from orchestrator.spec.yaml_io import MAX_BYTES, parse_yaml, read_yaml
from workers.errors import UserError

LAUGHS = "a0: &a0 [x, x, x, x, x, x, x, x, x]\n" + "".join(
    f"a{n}: &a{n} [{', '.join([f'*a{n - 1}'] * 9)}]\n" for n in range(1, 10)
)
ALIAS_CHAIN = "a0: &a0 [x]\n" + "".join(f"a{n}: &a{n} [*a{n - 1}]\n" for n in range(1, 50))


def test_scalars_mean_what_they_look_like():
    content = parse_yaml("[1e-3, .5, -2, off, no, 010, 1:30, 2024-01-01, true, null, '1']", "f").content
    assert content == [0.001, 0.5, -2, "off", "no", "010", "1:30", "2024-01-01", True, None, "1"]


def test_aliases_and_merges_work():
    content = parse_yaml("- &base {a: 1, b: 2}\n- {<<: *base, b: 3}\n- *base", "f").content
    assert content == [{"a": 1, "b": 2}, {"a": 1, "b": 3}, {"a": 1, "b": 2}]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (LAUGHS, "more than 100,000 values"),
        (ALIAS_CHAIN, "nested more than 16"),
        ("[" * 5000, "nested more than 16"),
        ("a: &a [*a]", "contains itself"),
        ("a: 1\nb:\n  c: 1\n  c: 2", "line 4, b.c: this key is already on line 3"),
        ("a: !!python/object/apply:os.getpid []", "plain values"),
        ("a:\n\tb: 1", "line 2.*Indent with spaces"),
        ("a: [1, 2\nb: 3", "line 2: not valid YAML"),
        ("a: 1\n---\nb: 2", "single document"),
        ("a: \x00", "not valid YAML"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals(text, message):
    with pytest.raises(UserError, match=message):
        parse_yaml(text, "f")


def test_a_huge_file_is_refused(tmp_path):
    (tmp_path / "f").write_text("#" * (MAX_BYTES + 1))
    with pytest.raises(UserError, match="larger than 1 MiB"):
        read_yaml(tmp_path / "f")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_as_editors_save_it(tmp_path, capsys, encoding, newline):
    (tmp_path / "f").write_bytes(f"description: Données{newline}grid:{newline}  n: [1]".encode(encoding))
    assert read_yaml(tmp_path / "f").content == {"description": "Données", "grid": {"n": [1]}}
    assert ("read as Windows-1252" in capsys.readouterr().err) == (encoding == "cp1252")  # a guess is told


@settings(max_examples=300)
@given(
    st.lists(st.sampled_from([*"[]{}:,-?#|>'\"\\\n 1a", "&a ", "*a", "<<: ", ": ", "- ", "!", "%", "1e999"]))
)
def test_any_text_gives_a_document_or_a_clear_error(pieces):
    try:
        assert parse_yaml("".join(pieces), "f").name == "f"
    except UserError as error:
        assert str(error).startswith("f")
