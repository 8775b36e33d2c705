"""The page in Chromium: its controls, and its numbers against the theory, which it has never seen."""

import math
import re

import numpy as np
import pytest
from playwright.sync_api import expect
from scipy.stats import chisquare

import qengine as qe
from tests.support import ENGINES, LAZY, UNLIKELY, Skewed

CYCLES = 12
expect.set_options(timeout=60_000)  # for a busy machine


class Odd(Skewed):
    """Complex gates, an else branch, a gate that comes and goes, and names that look like markup."""

    stages = ("measure", "toss", "feed_back", "</script><i>", "extract")

    def toss(self, circuit, record):
        super().toss(circuit, record)
        if self.p_lazy > 0.5:
            circuit.rx(self.p_lazy**2, 0)


setattr(Odd, "</script><i>", lambda self, circuit, record: circuit.p(math.sqrt(self.theta), 0))


def slide(page, slider, value):
    stop = page.evaluate("([name, value]) => stops[name].findIndex(s => s > value - 1e-9)", [slider, value])
    page.locator(f"#{slider}").fill(str(stop))


def walkers_p_value(page, exact):
    """Release the walkers, and test where they end against a distribution."""
    page.click("#release")
    expect(page.locator("#tally")).to_contain_text("1,000 walkers")
    counts, expected = np.array(page.evaluate("walkers.counts")), 1000 * exact
    common = expected >= 10
    return chisquare(*([*x[common], x[~common].sum()] for x in (counts, expected))).pvalue


def height(page):
    return float(page.get_attribute("#spheres svg", "aria-label").split()[-1].replace("−", "-"))


def scores(page, row):
    return [float(text.replace("−", "-")) for text in page.locator(f"#score-{row} td").all_inner_texts()]


@pytest.mark.parametrize("kind", ENGINES)
def test_curves_and_walkers_follow_the_theory(kind, visit, written):
    engine = kind(p_jump=0.2, p_lazy=0.7)
    page = visit(written(engine).html)
    assert walkers_p_value(page, qe.theory.work_distribution(engine, CYCLES)) > UNLIKELY

    for degrees, p_lazy, ratio in [(0, 1, 1), (1, 0.99, 0.1), (40, 0.35, 1), (120, 0, 10), (180, 1, 1)]:
        moved = kind(theta=math.radians(degrees), p_lazy=p_lazy)
        for slider, value in {"theta": moved.theta, "laziness": p_lazy, "temperature": 1 / ratio}.items():
            slide(page, slider, value)
        exact, mean, budget = page.evaluate("[walkers.exact, player.mean, demon.budget]")
        assert exact == pytest.approx(qe.theory.work_distribution(moved, CYCLES), abs=1e-10)
        assert mean == pytest.approx(qe.theory.mean_work(moved, range(CYCLES + 1)), abs=1e-10)
        family = [moved.replace(p_lazy=percent / 100) for percent in range(101)]
        net = [qe.theory.net_work(member, ratio, stored_only=True) for member in family]
        assert [point["profit"] for point in budget] == pytest.approx(net, abs=1e-7)
        bounds = [qe.theory.landauer_cost(member) for member in family]
        assert [point["bound"] for point in budget] == pytest.approx(bounds, abs=1e-7)
        if 0 < degrees < 180:
            best = float(page.inner_text("#best").rstrip("%")) / 100
            assert best == pytest.approx(qe.theory.best_laziness(moved, ratio, stored_only=True), abs=0.01)
        assert "NaN" not in page.inner_html("main")


def test_a_broken_gate_list_is_rejected(visit, written):
    """The X of the feedback is moved to lucky cycles. The page follows its gates, away from the theory."""
    sound = written(LAZY).html
    assert sound.count('"when":[1]') == 1
    page = visit(sound.replace('"when":[1]', '"when":[0]'))
    assert walkers_p_value(page, qe.theory.work_distribution(LAZY, CYCLES)) < UNLIKELY
    assert page.evaluate("player.mean.at(-1)") < qe.theory.mean_work(LAZY, CYCLES) - 1


def test_a_users_engine_follows_its_compiled_circuit(visit, written):
    page = visit(written(Odd(theta=1.0, p_lazy=0.333)).html)
    assert "</script><i>" in page.text_content("#circuit") and page.locator("i").count() == 0
    slide(page, "theta", math.radians(100))
    slide(page, "laziness", 0.8)
    predicted = qe.predict(Odd(theta=math.radians(100), p_lazy=0.8), CYCLES)
    assert page.evaluate("walkers.exact") == pytest.approx(predicted.work_distribution(), abs=1e-10)
    assert page.evaluate("demon.steady[demon.chosen].step") == pytest.approx(predicted.steady_step)
    assert walkers_p_value(page, predicted.work_distribution()) > UNLIKELY
    page.click("#finish")


def test_stepping_lights_each_gate_and_moves_the_state(visit, written):
    page = visit(written(LAZY).html)
    names, heights = [], []
    for _ in range(10):
        page.click("#step")
        names.append(page.text_content(".gate.lit"))
        heights.append(height(page))
    assert names == ["H", "RY−53°", "H", "outcome", "|0⟩", "RY114°", "lazy?", "ifX", "H", "RY−53°"]
    assert heights[:3] == [0, -0.8, -0.6] and abs(heights[3]) == 1 and heights[8] == 0

    # In each cycle the tape, the walk and the qubit's energy tell one story.
    work = 0
    for cycle in range(1, CYCLES + 1):
        cells = page.locator("#tape [aria-label]")
        assert cells.count() == cycle
        step = -1 if cells.last.get_attribute("aria-label") == "unlucky, not stored" else 1
        work += step
        assert height(page) == -0.8 * step
        assert page.get_attribute("#walk", "aria-label") == f"Work after {cycle} cycles: {work} quanta"
        page.click("#finish")
    page.click("#restart")
    assert height(page) == -1 and page.locator("#tape [aria-label], .gate.lit").count() == 0


@pytest.mark.parametrize("kind", [qe.Engine, qe.ExtractFirstEngine])
def test_the_measurement_brings_the_energy_and_the_feedback_none(kind, visit, written):
    page = visit(written(kind(p_jump=0.2, p_lazy=0.7)).html, "#theta=53.13&p_lazy=0.5")
    stories = page.evaluate("range(800).map(() => (byId('step').click(), byId('story').textContent))")
    changes = {}
    for story in stories:
        if told := re.match(r"Cycle \d+, ([\w ]+)\..* (rises|falls|stays)(?: by ([\d.]+))?", story):
            sign = {"rises": 1, "falls": -1, "stays": 0}[told[2]]
            changes.setdefault(told[1], set()).add(sign * float(told[3] or 0))
    # A losing drive lifts the qubit, and the measurement then brings it down to the equator.
    assert changes == {"measure": {0.4, -0.4}, "feed back": {0}, "extract": {-0.4, 0.4}}


def test_the_address_keeps_the_settings(visit, written):
    def values(page):
        return page.locator("#sliders span").all_inner_texts()

    page = visit(written(LAZY).html)
    for slider, value in {"theta": math.radians(57), "laziness": 0.35, "temperature": 0.3}.items():
        slide(page, slider, value)
    assert page.url.endswith("#theta=57&p_lazy=0.35&ratio=3.16228&seed=1")
    moved = values(page)
    page.reload()
    assert values(page) == moved == ["57°, jumps 22.8%", "35%", "0.32 × gap"]

    page.goto(page.url.partition("#")[0] + "#theta=57.3&p_lazy=0,5&ratio=1")  # typed into the open page
    expect(page.locator("#laziness-value")).to_have_text("50%")
    assert page.inner_text("#best") == "82%"  # as in notebook 4

    odd = visit(written(LAZY).html, "#theta=200&p_lazy=&ratio=<b>&seed=7")
    assert odd.url.endswith("#theta=53.1301&p_lazy=0.7&ratio=1&seed=7")
    assert odd.inner_text("#notice").count("was ignored") == 3 and odd.locator("#notice b").count() == 0


def test_a_setting_that_cannot_be_used_is_named(visit, written):
    page = visit(written(LAZY).html, "#theta=60&p_lazy=80&lazy=1")
    assert page.inner_text("#notice") == (
        "“p_lazy=80” in the address was ignored: p_lazy must be a number from 0 to 1. "
        "“lazy=1” in the address was ignored: the settings are theta, p_lazy, ratio, seed."
    )
    page.reload()  # the address now holds what was understood
    assert not page.is_visible("#notice")


def test_a_query_is_read_and_a_value_between_two_stops_is_named(visit, written):
    page = visit(written(LAZY).html, "?theta=60&p_lazy=0.5#p_lazy=0.996")
    assert page.url.endswith("page.html#theta=60&p_lazy=0.99&ratio=1&seed=1")
    assert page.inner_text("#notice") == (
        "“p_lazy=0.996” in the address is between two stops of its slider: 0.99 is used."
    )
    ends = visit(written(LAZY).html, "#theta=180&p_lazy=1")
    assert ends.url.endswith("#theta=180&p_lazy=1&ratio=1&seed=1") and not ends.is_visible("#notice")


def test_a_seeded_game_does_not_depend_on_what_the_other_parts_did(visit, written):
    def game(seed, clicks_before):
        page = visit(written(LAZY).html, f"#seed={seed}&theta=90")
        for button in [*clicks_before, *["#look"] * CYCLES]:
            page.click(button)
        return page.evaluate("demon.players.map((player) => player.walker.records)")

    assert game(5, []) == game(5, ["#finish", "#release"]) != game(6, [])


def test_the_keys_need_no_focus_and_the_advice_fits_the_game(visit, written):
    page = visit(written(LAZY).html)
    advice_for_games = {
        "sl" * 6: ["look less often"],
        "l" * 12: ["look less often"],
        "llllllssssss": ["look less often", "space your looks evenly"],
        "s" * 12: ["look more often"],
        "ssslssslssss": [],
    }
    for keys, advice in advice_for_games.items():
        page.evaluate("demon.newGame()")
        page.keyboard.type(keys)
        assert page.evaluate("[demon.over, document.activeElement.tagName]") == [True, "BODY"]
        assert re.findall(r"Try to ([^.]+)", page.inner_text("#result")) == advice, keys


@pytest.mark.parametrize("kind", [qe.Engine, qe.TwoQubitEngine])
def test_on_a_projector(kind, visit, written):
    page = visit(written(kind(p_jump=0.2, p_lazy=0.7)).html, viewport={"width": 1280, "height": 720})
    for _ in range(10):
        page.click("#step")
        assert page.evaluate("[scrollY, byId('spheres').getBoundingClientRect().bottom <= 720]") == [0, True]


def test_play_runs_to_the_end_and_pause_stops_it(visit, written):
    page = visit(written(LAZY).html, reduced_motion="no-preference")
    page.clock.install()
    page.clock.pause_at(page.evaluate("Date.now() / 1000") + 3600)
    page.click("#play")
    page.clock.run_for(300)
    assert 0 < page.evaluate("document.querySelector('.tip').cy.baseVal.value") < 80  # on its way up
    page.click("#play")
    story = page.inner_text("#story")
    page.clock.run_for(3000)
    assert page.inner_text("#story") == story

    page.select_option("#speed", label="fast")
    page.click("#play")
    page.clock.run_for(10_000)
    assert "The run is over" in page.inner_text("#story") and page.inner_text("#play") == "Play"

    page.click("#release")
    page.clock.run_for(200)
    assert 2 < page.evaluate("walkers.arrived") < 100
    page.click("#clear")
    assert page.evaluate("walkers.arrived") == 0


def test_the_game_by_keyboard_alone(visit, written):
    page = visit(written(LAZY).html)
    for key in ("Tab", "Tab", "ArrowRight"):
        page.keyboard.press(key)
    assert page.get_attribute("#laziness", "aria-valuetext") == "71%"
    reached = []
    for _ in range(9):
        page.keyboard.press("Tab")
        reached.append(page.evaluate("document.activeElement.id"))
    assert " ".join(reached) == "temperature play step finish restart speed release clear look"

    for _ in range(CYCLES + 2):
        page.keyboard.press("Enter")
    attentive = CYCLES * qe.theory.net_work(LAZY.replace(p_lazy=0), 1)
    assert scores(page, "profit")[0] == scores(page, "mean")[0] == round(attentive, 2)
    assert "would lose" in page.inner_text("#result")

    for key in ("Tab", "Tab", "Enter", "s", "s", "s"):
        page.keyboard.press(key)
    assert page.text_content("#moves") == "???" and page.inner_text("#score-work td") == "?"
    page.keyboard.type("lssslssss")
    # A look ends in a step of +1, and each skip after it shrinks the mean step by cos θ = 0.6.
    work = sum(0.6**since for since in (1, 2, 3, 0, 1, 2, 3, 0, 1, 2, 3, 4))
    chance = [(1 - 0.6 ** (skips + 1)) / 2 for skips in range(CYCLES)]
    price = [-p * math.log(p) - (1 - p) * math.log(1 - p) for p in chance]
    lazy = round(qe.theory.best_laziness(LAZY, 1, stored_only=True), 2)
    # The coin looks in cycle t after k skips, which follow a look or the start.
    gaps = [(k, lazy**k * (1 - lazy if k < t else 1)) for t in range(CYCLES) for k in range(t + 1)]
    cost = (1 - lazy) * sum(weight * price[k] for k, weight in gaps)
    coin = 0.4 * qe.theory.mean_work(LAZY.replace(p_lazy=lazy), CYCLES) - cost
    assert scores(page, "mean") == [round(0.4 * work - 2 * price[3], 2), round(coin, 2)]
    assert "would beat" in page.inner_text("#result")


@pytest.mark.parametrize("kind", [qe.Engine, qe.TwoQubitEngine])
def test_on_a_phone(kind, visit, written):
    phone = {"viewport": {"width": 320, "height": 640}, "is_mobile": True, "has_touch": True}
    page = visit(written(kind(p_jump=0.2, p_lazy=0.7)).html, **phone)
    assert page.evaluate("document.documentElement.scrollWidth") == 320
    assert all(button.bounding_box()["height"] >= 44 for button in page.locator("button").all())

    # The sliders stay at the top, so the spheres and the button must fit in what they leave.
    sliders, spheres, button = (
        page.locator(part).bounding_box() for part in ("#sliders", "#spheres", "#step")
    )
    top = min(spheres["y"], button["y"])
    bottom = max(spheres["y"] + spheres["height"], button["y"] + button["height"])
    assert sliders["height"] + bottom - top < 500  # a browser's own bars take the rest
    page.tap("#finish")
    page.tap("#look")
    assert re.fullmatch("[+−]{2}", page.text_content("#tape") + page.text_content("#moves"))


def test_in_a_notebook(visit, written):
    frame = visit('<meta charset="utf-8">' + written(LAZY)._repr_html_()).frame_locator("iframe")
    frame.locator("#laziness").fill("10")
    frame.locator("#finish").click()
    assert frame.locator("#tape [aria-label]").count() == 1
