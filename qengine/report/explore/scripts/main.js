// The sliders, and the three parts that follow them.

const data = JSON.parse(byId("data").textContent);
const random = randomNumbers(data.seed ?? Math.floor(Math.random() * 2 ** 32));
const player = new Player(data.cycles, random);
const walkers = new Walkers(data.cycles, random);
const demon = new Demon(data.cycles, random, data.stops.laziness);

// k_B·T in units of the gap, from a tenth to ten in equal ratios, with the starting value among them.
const temperatures = [...new Set([...range(81).map((at) => 10 ** (at / 40 - 1)), 1 / data.ratio])].sort((a, b) => a - b);
const stops = { ...data.stops, temperature: temperatures };
const start = { ...data.start, temperature: temperatures.indexOf(1 / data.ratio) };

const stopOf = (slider) => Number(byId(slider).value);
const valueOf = (slider) => stops[slider][stopOf(slider)];
const engineAt = (laziness) => atPosition(data.engine, { theta: stopOf("theta"), laziness });

function showValues(engine) {
  const texts = {
    theta: `${fixed((valueOf("theta") * 180) / Math.PI, 0)}°, jumps ${percent(engine.jumpChance)}`,
    laziness: percent(valueOf("laziness")),
    temperature: `${fixed(valueOf("temperature"))} × gap`,
  };
  for (const [slider, text] of Object.entries(texts)) {
    byId(`${slider}-value`).textContent = text;
    byId(slider).setAttribute("aria-valuetext", text);
  }
}

// Only what depends on the slider that moved starts afresh.
function follow(slider) {
  const engine = engineAt(stopOf("laziness"));
  showValues(engine);
  if (slider !== "temperature") {
    const mean = meanRun(range(data.cycles).map(() => engine)).work;
    player.load(engine, mean);
    walkers.load(engine, mean);
  }
  if (slider === "theta") demon.load(range(stops.laziness.length).map(engineAt));
  if (slider !== "laziness") demon.setTemperature(valueOf("temperature"));
  demon.setLaziness(stopOf("laziness"));
}

for (const slider of Object.keys(stops)) {
  Object.assign(byId(slider), { max: stops[slider].length - 1, value: start[slider], oninput: () => follow(slider) });
}
follow("theta");
addEventListener("resize", () => [player, walkers, demon].forEach((part) => part.draw()));
