// Part 1: one engine, gate by gate.

const PURPOSES = new Map([
  ["prepare", "The engine is set up, once."],
  ["exchange", "The qubits share one excitation."],
  ["measure", "The measurement forces a choice on the qubit."],
  ["toss", "A coin decides whether the demon looks."],
  ["feed_back", "An attentive demon puts bad luck right."],
  ["extract", "Energy that the qubit loses here is work."],
]);

// What a gate did, in words.
function whatHappened(engine, gate, before, after) {
  const where = gate.wires.map((wire) => wireName(engine, wire)).join(" and ").replace(/^\w+$/, "the $&");
  const condition = conditionOf(engine, gate);
  const { unlucky, lazy } = readRecord(engine, false, after.bits);
  const odds = `The chance of that was ${percent(after.chance)}.`;
  if (gate.bit === 0) return `The outcome is ${unlucky ? "unlucky (−)" : "lucky (+)"}. ${odds}`;
  if (gate.bit === 1) return `${lazy ? "Lazy: the demon looks away" : "Attentive: the demon stores the outcome"}. ${odds}`;
  if (!acts(gate, before.bits)) return `${gateName(gate)} is skipped: it acts only if the cycle is ${condition}.`;
  if (gate.name === "reset") return `A reset puts ${where} in |0⟩.`;

  const [from, to] = [before, after].map(({ rho }) => blochVector(rho, engine.energyQubit)[2] / 2);
  const action = gate.name === "h" ? `H swaps |+⟩ with |0⟩, and |−⟩ with |1⟩` : `${gateName(gate)} turns ${where}`;
  const sentence = `${condition && `The cycle is ${condition}, so `}${action}${gate.angles && ` by ${gate.angles}`}.`;
  if (Math.abs(to - from) < 0.005) return sentence;
  const whose = engine.qubits === 2 ? "The energy" : `The energy of ${wireName(engine, engine.energyQubit)}`;
  return `${sentence} ${whose} ${to > from ? "rises" : "falls"} by ${fixed(Math.abs(to - from))} of the gap.`;
}

class Player {
  constructor(cycles, random) {
    Object.assign(this, { cycles, random, timer: null });
    const byHand = (action) => () => {
      this.pause();
      action();
    };
    byId("play").onclick = () => (this.timer === null ? this.play() : this.pause());
    byId("step").onclick = byHand(() => this.show(this.advance()));
    byId("finish").onclick = byHand(() => this.finishCycle());
    byId("restart").onclick = byHand(() => this.restart());
  }

  load(engine, mean) {
    Object.assign(this, { engine, mean, pictures: drawCircuit(byId("circuit"), engine) });
    this.spheres ??= range(engine.qubits).map(
      (wire) => new Sphere(byId("spheres"), wireName(engine, wire), wire === engine.qubits - 1),
    );
    byId("quantum").textContent = fixed(engine.workQuantum);
    if (engine.qubits > 2) byId("whose").textContent = `Only that of ${wireName(engine, engine.energyQubit)} counts.`;
    this.restart();
  }

  restart() {
    this.walker = newWalker(groundState(this.engine));
    this.branch = { rho: this.walker.rho, bits: 0 };
    this.queue = this.movesOf([this.engine.preparation, ...this.engine.stages]);
    this.tell("Ready.", "Everything starts in the ground state, |0⟩. Press Play, or go gate by gate.");
    this.show({ before: this.branch });
  }

  movesOf(stages) {
    return stages.flatMap((stage) => stage.gates.map((gate) => ({ stage, gate })));
  }

  get finished() {
    return this.walker.records.length === this.cycles;
  }

  // Apply the next gate. After the last of a run, a new run begins.
  advance() {
    if (this.finished) this.restart();
    const { engine, walker, branch: before } = this;
    const { stage, gate } = this.queue.shift();
    const cycle = walker.records.length + 1;
    this.branch = drawBranch(gate, before, this.random);
    let story = `${PURPOSES.get(stage.stage) ?? ""} ${whatHappened(engine, gate, before, this.branch)}`;
    const closed = this.queue.length === 0;
    if (closed) {
      closeCycle(engine, walker, this.branch);
      this.branch = { rho: walker.rho, bits: 0 };
      this.queue = this.movesOf(engine.stages);
      story += ` The record counts ${signed(walker.records.at(-1).step)}, which makes ${trueMinus(`${workOf(walker).at(-1)}`)} in all.`;
      if (this.finished) story += " The run is over.";
    }
    this.tell(stage === engine.preparation ? "Prepare." : `Cycle ${cycle}, ${stageTitle(stage)}.`, story);
    return { gate, before, closed };
  }

  finishCycle() {
    let move = this.advance();
    while (!move.closed) move = this.advance();
    this.show(move);
  }

  play() {
    byId("play").textContent = "Pause";
    byId("story").setAttribute("aria-live", "off"); // a screen reader could not keep up
    this.timer = setTimeout(() => this.play(), Number(byId("speed").value));
    this.show(this.advance());
    if (this.finished) this.pause();
  }

  pause() {
    clearTimeout(this.timer);
    this.timer = null;
    byId("play").textContent = "Play";
    byId("story").setAttribute("aria-live", "polite");
  }

  tell(heading, story) {
    const bold = Object.assign(document.createElement("b"), { textContent: heading });
    byId("story").replaceChildren(bold, ` ${story}`);
  }

  show({ gate, before, closed }) {
    const milliseconds = gate && !prefersStillness() ? 0.7 * Math.min(byId("speed").value, 1200) : 0;
    const jump = gate?.operators.length > 1;
    lightGate(this.pictures, gate, gate && acts(gate, before.bits));
    this.spheres.forEach((sphere, wire) => {
      sphere.move(blochVector(before.rho, wire), blochVector(this.branch.rho, wire), jump, milliseconds);
    });
    // The tape takes a cycle's record as soon as its last measurement is made.
    const { records } = this.walker;
    const measured = !this.queue.some((move) => move.gate.bit !== null);
    const pending = measured ? [readRecord(this.engine, false, this.branch.bits)] : [];
    drawTape(byId("tape"), this.cycles, [...records, ...pending], records.length - (closed ? 1 : 0));
    this.draw();
  }

  draw() {
    const svg = byId("walk");
    const work = workOf(this.walker);
    const place = walkAxes(svg, this.cycles, this.mean, work);
    const [x, y] = place(this.cycles, this.mean.at(-1));
    label(svg, [x, y - 12], "exact mean", "end outlined");
    this.walker.records.forEach(({ step }, cycle) => {
      curve(svg, [place(cycle, work[cycle]), place(cycle + 1, work[cycle + 1])], step < 0 ? "cost" : "work");
    });
    disc(svg, place(work.length - 1, work.at(-1)), 5, "work");
    svg.setAttribute("aria-label", `Work after ${work.length - 1} cycles: ${work.at(-1)} quanta`);
  }
}
