// Part 3: what looking earns and costs, and the game against the best laziness.
//
// To look is to run a cycle's gates at laziness 0, and to skip is to run them at laziness 1.

// So many looks, spread evenly over a game, as a Boolean for each cycle.
function evenLooks(count, cycles) {
  const chosen = range(count).map((look) => Math.floor(((look + 1) * (cycles + 1)) / (count + 1)) - 1);
  return range(cycles).map((cycle) => chosen.includes(cycle));
}

// Whether some stretch without a look is clearly longer than another. `looks` has a Boolean for each cycle.
function isUneven(looks) {
  const cycles = range(looks.length).filter((cycle) => looks[cycle]);
  const gaps = cycles.slice(1).map((cycle, at) => cycle - cycles[at]);
  if (gaps.length === 0) return false;
  const longest = Math.max(...gaps, cycles[0], looks.length - 1 - cycles.at(-1));
  return longest - Math.min(...gaps) > 1;
}

class Demon {
  constructor(cycles, random, chances) {
    Object.assign(this, { cycles, random, chances });
    byId("look").onclick = () => this.move(this.engines[0]);
    byId("skip").onclick = () => this.move(this.engines.at(-1));
    byId("again").onclick = () => this.newGame();
    document.onkeydown = (event) => {
      if (event.target.tagName === "SELECT") return; // there a letter chooses an option
      const button = { l: "look", s: "skip" }[event.key.toLowerCase()];
      if (button && !(event.ctrlKey || event.metaKey || event.altKey)) byId(button).click();
    };
  }

  // `engines` has one for each stop of the laziness.
  load(engines) {
    Object.assign(this, { engines, steady: engines.map(steadyCycle), prices: lookPrices(engines[0], engines.at(-1)) });
  }

  // `temperature` is k_B·T in units of the gap.
  setTemperature(temperature) {
    this.worth = this.engines[0].workQuantum / temperature;
    this.budget = this.steady.map(({ step, looks, bound }, at) => {
      const work = (step * this.engines[at].workQuantum) / temperature;
      const cost = looks * meanPrice(this.prices, 1 - looks);
      return { work, cost, bound: looks * bound, profit: work - cost };
    });
    const most = Math.max(...this.budget.map(({ profit }) => profit));
    this.best = this.budget.findLastIndex(({ profit }) => profit > most - 1e-9);
    byId("price").textContent = fixed(this.prices[0]);
    byId("worth").textContent = fixed(this.worth);
    byId("best").textContent = percent(this.chances[this.best]);
    this.newGame();
  }

  setLaziness(stop) {
    this.chosen = stop;
    this.draw();
  }

  newGame() {
    const player = () => ({ walker: newWalker(preparedState(this.engines[this.best])), engines: [] });
    this.players = [player(), player()];
    this.showGame();
  }

  get over() {
    return this.players[0].engines.length === this.cycles;
  }

  move(engine) {
    if (this.over) return;
    [engine, this.engines[this.best]].forEach((chosen, at) => {
      runCycle(chosen, this.players[at].walker, this.random);
      this.players[at].engines.push(chosen);
    });
    this.showGame();
  }

  // What a look costs after these records. A game starts as if just after a look.
  priceAfter(records) {
    const skips = records.length - 1 - records.findLastIndex((record) => !record.lazy);
    return this.prices[skips] ?? this.prices.at(-1);
  }

  // The work stays hidden until the end, since it would give away the outcomes that were not paid for.
  score({ walker, engines }, isRival) {
    const { records } = walker;
    const cost = sum(records.map((record, at) => (record.lazy ? 0 : this.priceAfter(records.slice(0, at)))));
    if (!this.over) return { cost };
    const work = this.worth * workOf(walker).at(-1);
    const { looks } = this.steady[this.best];
    const meanCost = isRival ? looks * sum(records.map((_, at) => meanPrice(this.prices, 1 - looks, at))) : cost;
    return { work, cost, profit: work - cost, mean: this.worth * meanWork(engines).at(-1) - meanCost };
  }

  showGame() {
    const { records } = this.players[0].walker;
    const scores = this.players.map((player, at) => this.score(player, at === 1));
    drawTape(byId("moves"), this.cycles, records, records.length, !this.over);
    for (const row of ["work", "cost", "profit", "mean"]) {
      byId(`score-${row}`).querySelectorAll("td").forEach((cell, at) => {
        cell.textContent = row in scores[at] ? fixed(scores[at][row]) : "?";
      });
    }
    for (const button of ["look", "skip"]) byId(button).setAttribute("aria-disabled", this.over);
    byId("result").textContent = this.over ? this.judgement(...scores) : this.prompt(records);
  }

  prompt(records) {
    const last = records.at(-1);
    const question = `Cycle ${records.length + 1} of ${this.cycles}: look for ${fixed(this.priceAfter(records))}, or skip?`;
    if (!last) return `${question} The work stays hidden until the end.`;
    if (last.lazy) return `You did not see that outcome. ${question}`;
    return `${last.unlucky ? "Unlucky, and you stepped in." : "Lucky: there was nothing to do."} ${question}`;
  }

  judgement(you, rival) {
    const side = (row) => Math.sign(Math.round(100 * (you[row] - rival[row]))) + 1;
    const game = ["Your rival wins.", "A draw.", "You win!"][side("profit")];
    const skill = ["lose to the best coin", "draw with the best coin", "beat the best coin"][side("mean")];
    const verdict = `${game} With average luck, your pattern of looks would ${skill}.`;
    return [verdict, ...this.advice()].join(" ");
  }

  // The profit of a pattern of looks, with average luck.
  meanProfit(looks) {
    const engines = looks.map((look) => (look ? this.engines[0] : this.engines.at(-1)));
    const records = looks.map((look) => ({ lazy: !look }));
    const cost = sum(looks.map((look, at) => (look ? this.priceAfter(records.slice(0, at)) : 0)));
    return this.worth * meanWork(engines).at(-1) - cost;
  }

  // Sentences on how the player's looks differ from the best evenly spaced ones, if those would earn more.
  advice() {
    const looks = this.players[0].walker.records.map((record) => !record.lazy);
    const profits = range(this.cycles + 1).map((count) => this.meanProfit(evenLooks(count, this.cycles)));
    const most = Math.max(...profits);
    if (most < this.meanProfit(looks) + 0.005) return [];
    const surplus = sum(looks) - profits.indexOf(most);
    const sentences = [];
    if (surplus > 0) sentences.push("Try to look less often.");
    if (surplus < 0) sentences.push("Try to look more often.");
    if (isUneven(looks)) sentences.push("Try to space your looks evenly.");
    return sentences;
  }

  draw() {
    const svg = byId("budget");
    const values = this.budget.flatMap(Object.values);
    const y = [Math.min(0, ...values), 1.1 * Math.max(0.05, ...values)];
    const place = axes(svg, { x: [0, 100], y, xTitle: "laziness, in %", yTitle: "energy of a cycle, in k", finestY: 0.01 });
    const title = svg.lastChild;
    shape(title, "tspan", { dy: 4, "font-size": 9 }, "B");
    shape(title, "tspan", { dy: -4 }, "T");
    const point = (name, at) => place(100 * this.chances[at], this.budget[at][name]);
    for (const name of ["bound", "work", "cost", "profit"]) curve(svg, this.budget.map((_, at) => point(name, at)), name);
    const [bestX, bestY] = point("profit", this.best);
    disc(svg, [bestX, bestY], 5, "profit");
    label(svg, [bestX, bestY + (bestY < 60 ? 17 : -17)], "best", "title outlined");
    disc(svg, point("profit", this.chosen), 8, "ring");
  }
}
