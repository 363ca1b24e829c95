import itertools
import shutil
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import otrare

SCRAM_INPUTS = Path("/usr/share/scram/input")
EVENTS = list("abcdef")


@st.composite
def gates(draw):
    found = {}
    for k in range(draw(st.integers(1, 6))):
        children = draw(st.lists(st.sampled_from([*EVENTS, *found]), min_size=1, max_size=4, unique=True))
        found[f"g{k}"] = draw(st.integers(1, len(children))), children
    return found


@given(gates())
@settings(max_examples=100)
def test_minimal_sets_are_those_of_the_truth_table(gates):
    tree = otrare.FaultTree()
    for name, (count, children) in gates.items():
        tree.addAtLeast(name, count, children)
    tree.setTop(top := name)

    def is_true(name, broken):
        return sum(is_true(c, broken) for c in gates[name][1]) >= gates[name][0] if name in gates else name in broken

    def minimal(holds):
        subsets = [set(subset) for size in range(7) for subset in itertools.combinations(EVENTS, size)]
        return [sorted(s) for s in subsets if holds(s) and not any(holds(s - {name}) for name in s)]

    assert tree.getMinimalCutSets() == minimal(lambda s: is_true(top, s))
    assert tree.getMinimalPathSets() == minimal(lambda s: not is_true(top, set(EVENTS) - s))


def test_the_pool_has_the_sets_of_the_talk():
    tree = otrare.usecases.LinearPool().model.getFaultTree()
    assert [len(cut) for cut in tree.getMinimalCutSets()] == [2] * 4 + [3] * 28 + [4] * 37
    assert len(tree.getMinimalPathSets()) == 8


def test_deep_trees_work_and_huge_families_are_refused():
    chain = otrare.FaultTree()
    for k in range(4000):
        chain.addAnd(f"g{k}", [f"g{k + 1}", f"e{k}"])
    assert len(chain.getMinimalCutSets()[0]) == 4001
    wide = otrare.FaultTree()
    wide.addAtLeast("half", 50, [f"e{k}" for k in range(100)])
    with pytest.raises(ValueError, match="1.01e\\+29 minimal cut sets"):
        wide.getMinimalCutSets()


def test_a_cycle_is_named():
    tree = otrare.FaultTree()
    tree.addOr("a", ["b", "x"])
    tree.addOr("b", ["a", "y"])
    with pytest.raises(ValueError, match="a -> b -> a"):
        tree.getMinimalCutSets()


def document(body, data=""):
    return f'<opsa-mef><define-fault-tree name="t">{body}</define-fault-tree><model-data>{data}</model-data></opsa-mef>'


def imported(folder, *texts):
    for k, text in enumerate(texts):
        (folder / f"{k}.xml").write_text(text)
    return otrare.FaultTree.ImportFromOpenPSA(*(folder / f"{k}.xml" for k in range(len(texts))))


TOP = """<define-gate name="top"><label>All is lost</label><or>
  <and><basic-event name="a"/><house-event name="h"/></and><gate name="vote"/></or></define-gate>"""
VOTE = """<define-gate name="vote"><atleast min="2">
  <basic-event name="b"/><basic-event name="c"/><basic-event name="d"/></atleast></define-gate>"""


@pytest.mark.parametrize(("house", "single"), [("true", [["a"]]), ("false", [])])
def test_nested_formulas_house_events_and_several_files(tmp_path, house, single):
    data = f'<define-house-event name="h"><constant value="{house}"/></define-house-event>'
    tree = imported(tmp_path, document(TOP, data), document(VOTE))
    assert tree.getMinimalCutSets() == [*single, ["b", "c"], ["b", "d"], ["c", "d"]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (document('<define-gate name="g"><not><basic-event name="a"/></not></define-gate>'), "<not> in gate g"),
        (document('<define-event-tree name="pumps"/>'), "define-event-tree> pumps is not supported"),
        (document('<define-gate name="g"><gate name="g"/></define-gate>'), "cycle"),
        (document(TOP), "h is not defined"),
        (document(VOTE + VOTE), "vote is defined twice"),
        (document(VOTE.replace('"2"', '"4"')), "needs 4 of its 3"),
        (document(VOTE.replace('"c"', '"b"')), "has the argument b more than once"),
        (document(TOP + VOTE, '<define-house-event name="h">true</define-house-event>'), "holds the text 'true'"),
        ('<!DOCTYPE a [<!ENTITY word "b">]>' + document(VOTE), "entity word"),
        (document("<label>" * 300 + "</label>" * 300), "more than 200 deep"),
        ("<html/>", "opsa-mef"),
        ("", "not well-formed"),
    ],
)
def test_what_is_not_supported_is_refused_by_name(tmp_path, text, message):
    with pytest.raises(ValueError, match=message):
        imported(tmp_path, text)


def test_a_public_name_comes_before_a_private_one_of_an_outer_scope(tmp_path):
    private = '<define-basic-event name="b" role="private"/><define-basic-event name="c" role="private"/>'
    inner = f'<define-component name="unit"><define-basic-event name="d" role="private"/>{VOTE}</define-component>'
    tree = imported(tmp_path, document(private + inner, '<define-basic-event name="b"/><define-basic-event name="d"/>'))
    assert tree.getBasicEventNames() == ["b", "t.c", "t.unit.d"]


@given(st.data())
@settings(max_examples=300)
def test_a_mangled_file_is_read_or_refused(tmp_path_factory, data):
    pieces = document(TOP + VOTE, '<define-house-event name="h"/>').replace("<", "\0<").replace('"', '\0"').split("\0")
    for _ in range(data.draw(st.integers(1, 3))):
        pieces[data.draw(st.integers(0, len(pieces) - 1))] = data.draw(st.sampled_from(["", '"top', '"0', *pieces]))
    try:
        cuts = imported(tmp_path_factory.getbasetemp(), "".join(pieces)).getMinimalCutSets()
    except ValueError as error:
        assert "xml" in str(error) or "fault tree" in str(error)
    else:
        assert not any(set(first) <= set(second) for first, second in itertools.permutations(cuts, 2))


@pytest.mark.skipif(not shutil.which("scram"), reason="needs Debian's scram")
@pytest.mark.parametrize("name", ["BSCU", "chinese", "lift", "theatre", "ne574", "HIPPS", "three_motor", "baobab2"])
def test_cut_sets_equal_those_of_scram(name):
    paths = sorted(SCRAM_INPUTS.glob(f"*/{name}*.xml"))
    report = subprocess.run(["scram", *paths], check=True, capture_output=True).stdout
    products = ElementTree.fromstring(report).iter("product")
    theirs = {frozenset(event.get("name") for event in product) for product in products}
    assert set(map(frozenset, otrare.FaultTree.ImportFromOpenPSA(*paths).getMinimalCutSets())) == theirs
