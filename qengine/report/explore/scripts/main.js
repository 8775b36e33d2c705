// The sliders, the address that keeps them, and the three parts that follow them.

const data = JSON.parse(byId("data").textContent);
const linked = new URLSearchParams(location.hash.slice(1));

const RANGES = new Map([["theta", [0, 180]], ["p_lazy", [0, 1]], ["ratio", [0.1, 10]], ["seed", [0, 2 ** 32]]]);

// A setting from the address, unless it is missing or out of range.
function fromAddress(name) {
  const [low, high] = RANGES.get(name);
  const value = Number(linked.get(name)?.trim().replace(",", ".") || NaN);
  return low <= value && value <= high ? value : undefined;
}

// A sentence for each part of the address that the page cannot use.
function addressProblems() {
  return [...linked].flatMap(([name, text]) => {
    const ignored = `“${name}=${text}” in the address was ignored`;
    if (!RANGES.has(name)) return [`${ignored}: the settings are ${[...RANGES.keys()].join(", ")}.`];
    if (fromAddress(name) !== undefined) return [];
    return [`${ignored}: ${name} must be a number from ${RANGES.get(name).join(" to ")}.`];
  });
}

const seed = fromAddress("seed") ?? data.seed;
const ratio = fromAddress("ratio") ?? data.ratio;
const random = randomNumbers(seed ?? Math.floor(Math.random() * 2 ** 32));
const player = new Player(data.cycles, random);
const walkers = new Walkers(data.cycles, random);
const demon = new Demon(data.cycles, random, data.stops.laziness);

// k_B·T in units of the gap, from a tenth to ten in equal ratios, with the starting value among them.
const temperatures = [...new Set([...range(81).map((at) => 10 ** (at / 40 - 1)), 1 / ratio])].sort((a, b) => a - b);
const stops = { ...data.stops, temperature: temperatures };
const start = { ...data.start, temperature: temperatures.indexOf(1 / ratio) };
for (const [slider, value] of [["theta", (fromAddress("theta") * Math.PI) / 180], ["laziness", fromAddress("p_lazy")]]) {
  const distances = stops[slider].map((stop) => Math.abs(stop - value));
  if (value >= 0) start[slider] = distances.indexOf(Math.min(...distances));
}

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
    const mean = meanWork(range(data.cycles).map(() => engine));
    player.load(engine, mean);
    walkers.load(engine, mean);
  }
  if (slider === "theta") demon.load(range(stops.laziness.length).map(engineAt));
  if (slider !== "laziness") demon.setTemperature(valueOf("temperature"));
  demon.setLaziness(stopOf("laziness"));
}

function keepInAddress() {
  if (location.protocol === "about:") return; // a frame in a notebook has no address
  const settings = { theta: (valueOf("theta") * 180) / Math.PI, p_lazy: valueOf("laziness"), ratio: 1 / valueOf("temperature") };
  const parts = Object.entries(settings).map(([name, value]) => `${name}=${Number(value.toPrecision(6))}`);
  history.replaceState(null, "", `#${parts.join("&")}${seed === null ? "" : `&seed=${seed}`}`);
}

for (const slider of Object.keys(stops)) {
  Object.assign(byId(slider), { max: stops[slider].length - 1, value: start[slider], oninput: () => follow(slider) });
}
follow("theta");
byId("notice").textContent = addressProblems().join(" ");
if (location.hash) keepInAddress(); // so that it shows what was understood
byId("sliders").onchange = keepInAddress;
addEventListener("hashchange", () => location.reload());
addEventListener("resize", () => [player, walkers, demon].forEach((part) => part.draw()));
