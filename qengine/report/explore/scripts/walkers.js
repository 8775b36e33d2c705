// Part 2: many walkers, and the histogram of where they end.

const RELEASE = 1000;
const PATHS_SHOWN = 30;
const FRAME_MILLISECONDS = 25;

class Walkers {
  constructor(cycles, random) {
    Object.assign(this, { cycles, random });
    byId("release").onclick = () => this.release();
    byId("clear").onclick = () => this.clear();
  }

  load(engine, mean) {
    Object.assign(this, { engine, mean, start: preparedState(engine) });
    this.exact = workDistribution(engine, this.cycles);
    this.clear();
  }

  clear() {
    cancelAnimationFrame(this.frame);
    Object.assign(this, { counts: scaled(this.exact, 0), paths: [], arrived: 0, released: 0 });
    this.draw();
  }

  release() {
    cancelAnimationFrame(this.frame);
    this.released += RELEASE;
    this.draw();
    this.nextFrame();
  }

  // The first walkers come one by one, and the later ones in crowds. No frame may block the page.
  nextFrame() {
    const still = prefersStillness();
    const goal = still ? this.released : Math.min(this.released, Math.ceil(1.02 * this.arrived + 0.1));
    const deadline = performance.now() + FRAME_MILLISECONDS;
    do this.walk();
    while (this.arrived < goal && performance.now() < deadline);
    const done = this.arrived === this.released;
    if (done || !still) this.draw();
    if (!done) this.frame = requestAnimationFrame(() => this.nextFrame());
  }

  walk() {
    const walker = newWalker(this.start);
    for (let cycle = 0; cycle < this.cycles; cycle++) runCycle(this.engine, walker, this.random);
    const work = workOf(walker);
    this.paths = [...this.paths.slice(1 - PATHS_SHOWN), work];
    this.counts[work.at(-1) + this.cycles] += 1;
    this.arrived += 1;
  }

  draw() {
    const { cycles, exact, counts } = this;
    const expected = scaled(exact, this.released || RELEASE);
    const works = exact.map((_, at) => at - cycles);
    const possible = works.filter((work) => exact[work + cycles] > 1e-15);
    const likely = works.filter((work) => exact[work + cycles] > 1e-4 || counts[work + cycles]);
    const [low, high] = [likely[0], likely.at(-1)];

    const along = walkAxes(byId("paths"), cycles, this.mean, [low, high]);
    this.paths.forEach((path, at) => {
      const style = at === this.paths.length - 1 ? "work" : "work faint";
      curve(byId("paths"), path.map((work, cycle) => along(cycle, work)), style);
    });

    const svg = byId("histogram");
    const place = axes(svg, {
      x: [low - 2, high + 2],
      y: [0, Math.max(1.2 * Math.max(...expected), ...counts)],
      xTitle: `work after ${cycles} cycles, in quanta`,
      yTitle: "walkers",
    });
    // Where every step is ±1, every other total is impossible, and the bars may be twice as wide.
    const half = possible.every((work) => (work - low) % 2 === 0) ? 0.88 : 0.42;
    const shown = possible.filter((work) => low <= work && work <= high);
    for (const work of shown) {
      const [x, y] = place(work - half, counts[work + cycles]);
      const [right, floor] = place(work + half, 0);
      shape(svg, "rect", { x, y, width: right - x, height: floor - y, class: "work" });
    }
    const points = shown.map((work) => place(work, expected[work + cycles]));
    curve(svg, points, "exact");
    for (const point of points) disc(svg, point, 2.5, "exact");
    this.report(works);
  }

  report(works) {
    const { arrived, counts } = this;
    const exact = `The exact mean is ${fixed(this.mean.at(-1))} quanta.`;
    const tally = byId("tally");
    tally.setAttribute("aria-busy", arrived < this.released);
    if (arrived < 2) {
      tally.textContent = exact;
      return;
    }
    const mean = dot(works, counts) / arrived;
    const variance = dot(works.map((work) => (work - mean) ** 2), counts) / (arrived - 1);
    const error = Math.sqrt(variance / arrived);
    tally.textContent = `${exact} ${arrived.toLocaleString("en")} walkers give ${fixed(mean)} ± ${fixed(error)} (one standard error).`;
  }
}
