"""The fixed paragraphs of a study's methods section, in Markdown. methods.py chooses among them."""

from qengine.analysis.study import problems, windows
from qengine.analysis.study.statements import LATE_AGES

ENGINE = """\
We ran the lazy quantum measurement engine of L. Bresque, D. Das and É. Roldán, arXiv:2410.18783 (2024), \
as a dynamic circuit. In each cycle a Hadamard gate and a measurement read the qubit in the ± basis. An \
ancilla, rotated and then measured, makes the cycle lazy with probability p_l. Unless it is lazy, an \
X gate corrects the outcome "−". A second Hadamard gate follows, and then the drive RY(−θ), after which the \
next outcome differs with probability p_j = sin²(θ/2). One quantum of work is (ħω/2) sin θ. In the periodic \
engine, a fixed schedule sets the ancilla.

The circuit emulates the engine. In the paper, the measurement supplies the energy. Here the projection \
changes no mean energy, and the pulses around it supply it. No field gains energy over a whole cycle, \
and the energy of the ancilla is not counted. The cost of erasure is computed from the records: no \
memory was erased in a bath, and the ratio r = ħω/k_BT is a parameter of the analysis."""

TWIRLING = """\
Decay turns a measured 1 into 0, and would act as a second controller if "+" were always read as 0. So \
every second cycle maps "+" to |1⟩ for its measurement, and its outcome is inverted in the record. This \
changes only virtual phases, and adds no pulse and no time. At p_l = 1 the feedback gate is left out, so \
that a misread ancilla cannot switch it on. The ancilla and the wait remain, and every cycle is recorded as \
lazy."""

NO_TWIRLING = """\
The measurement was not twirled: "+" was read as 0 in every cycle. Decay therefore favours "+" and acts as a \
second controller, so that even the engine without feedback gives steady work."""

LAZINESS = """\
The ancillas were rotated by the angle for the set laziness, with no correction for their own errors. The \
feedback acts on the recorded bit, so the share of cycles recorded as lazy is the laziness that acted. The \
predictions use it, for each run and lane."""

LAZINESS_WITHOUT_TWIRLING = """\
The ancillas were rotated by the angle for the set laziness, with no correction for their own errors. The \
feedback acts on the recorded bit, so the share of cycles recorded as lazy is the laziness that acted. Even \
at p_l = 1 some cycles therefore had feedback."""

RECORDED_WORK = """\
The recorded work n_t counts −1 for a cycle whose outcome is "−" and which is lazy, and +1 for any other. \
Under noise it is what the controller believes, and not the energy that the drive takes. All statistics of \
single trajectories use it. Their errors treat executions as independent, and include any correlation \
between lanes."""

_MOMENTS = "The mean and the variance of n_t are those of the sample, over all lanes together."
_STAYS = (
    "A mean waiting time is the number of cycles that start in a state, over the number that leave it. So a "
    "stay that the end of its shot cuts short counts too. Its distribution is the Kaplan–Meier estimate."
)
_ALPHA = "The diffusion exponent is α(t) = ln⟨n_t²⟩ / ln t."
#: The estimator of each claim on the recorded work, by the claim's key.
ESTIMATORS = {
    "mean-work": _MOMENTS,
    "variance": _MOMENTS,
    "blind-total": _MOMENTS,
    "stay-in-minus": _STAYS,
    "geometric-stays": (
        f'The late probability of staying in "+" pools the ages {LATE_AGES[0]} to {LATE_AGES[-1]}: it '
        "is one less the number of stays that end there, over the number at risk. Its rival is a power law "
        "that has the same probability in the first cycle."
    ),
    "ballistic": _ALPHA,
    "diffusive": _ALPHA,
    "mean-passage": (
        "In the mean first-passage time, a shot that never arrives counts with its full length, in the "
        "data and in the theory alike."
    ),
    "tail": (
        "The exponent of the tail is β = 1 + log₄(N₁/N₂), where N₁ and N₂ are the arrivals from T/8 to T/4 "
        "and from T/2 to T, with T near the end of a shot. It is the slope of the distribution there, and "
        "has the error √(1/N₁ + 1/N₂)/ln 4. The theory's value is that of the same estimator, which tends "
        "to 3/2 for long shots."
    ),
    "snr": (
        "For the signal-to-noise ratio ⟨T⟩²/Var T of first passage, the tail beyond the end of a shot is "
        "completed from the recorded transition probabilities. Its interval allows for leakage that is too "
        "rare to show in the shots."
    ),
}

MEASURED_WORK = """\
Separate shots read the qubit's energy just before and just after the drive. The readings are \
post-stratified on the cycle's record s, which is its outcome and whether it was lazy:

    W/ħω = Σ_s w_s ΔP_s + 2 (1 − c) Σ_s (w_s − v_s) ΔP_s,    ΔP_s = [P_before(1|s) − P_after(1|s)] / c_s.

Here w_s is the frequency of the record in the main shots, and v_s that in the measuring shots. For the \
steady work, w_s is extrapolated beyond the end of a shot. The readout contrast c_s, whose mean is c, is \
calibrated for each lane, at both ends of each shot, and after readings of 0 and of 1. The second term is \
the sorting correction: misread outcomes put some readings into the wrong class, and so attenuate the \
effect of the weights. No model of the noise enters. Statistical errors come from a jackknife over 64 \
groups of executions.

A state without coherence gives at most W/ħω = max(0, 2p − 1), where p is the excited population before the \
drive. The quasiprobability is q = (p_j − W/ħω)/2, with the larger of the set and the recorded p_j. The \
claims about both must also hold before the correction for noise, by three standard errors."""

POWER = """\
With W the steady work of a cycle and C the cost of erasure in k_BT,

    net work = r W/ħω − C,    power = net work / θ.

The power is in units of Ω·k_BT. As in the paper, it is per time θ/Ω of the drive. It is not per time of a \
cycle on the chip, which is far longer.

The least cost is C = (1 − p_l) H, where H is the entropy of an outcome given the records of the two cycles \
before it. For the ideal engine H = S(p_j) = −p_j ln p_j − (1 − p_j) ln(1 − p_j). A controller that stores \
only the outcomes of attentive cycles knows less. Its cost, called the stored cost, is (1 − p_l) times the \
entropy of a stored outcome, given the one stored before and the number of lazy cycles since. Both come \
from the counts of three successive records, with a jackknife over 256 groups of executions."""

OPTIMUM = """\
The optimal laziness is the maximum of a weighted least-squares fit to the net work at one angle. The fit \
has the functions 1, p, p²u, p³u², …, with u = 1/(1 − p cos θ), of which the first three are exact for the \
ideal engine, and it takes more while its χ² is poor. For a twirled engine, p is the achieved laziness. The \
interval holds every laziness that no other one beats significantly, at either end of the systematic error. \
The standard error comes from a parametric bootstrap. The critical ratio is the r at which the net work \
vanishes at θ = π/2."""

CALIBRATION = f"""\
Each curve, which is a sweep at one angle, has two calibration runs. One is the attentive engine, p_l = 0. \
The other is a control at θ = 0 and p_l = 2/3, whose drive keeps its pulses. Both take their turn with the \
tested runs, on the same lanes and in the same circuits. No outcome of any other run enters the noise.

Each lane is modelled as a hidden Markov chain with the states "+", "−" and leaked. Its parameters maximise \
the composite likelihood of all windows of {windows.LENGTH} successive records in the two runs, given their \
lazy bits. Weak priors hold those that the records do not fix, and only the combinations that act on the \
records are well determined. Their errors come from the scatter of the score between {windows.BLOCKS} \
blocks of shots.

The prediction for a tested run is the exact statistic of that chain, over the lanes that the run used. It \
takes from the run only how often a cycle was lazy: after each kind of cycle, or at each place in a \
schedule. Records cannot tell how much work a flip costs. So a predicted work from energy readings is \
scaled by the measured work of the attentive engine, over the model's. The prediction has no free \
parameter."""

MISFIT = f"""\
The fit sees {windows.LENGTH} cycles at a time, so the mean and the variance of the control's final work \
check it. The misfit is the share of the noise's effect on them that the model gets wrong, beyond three \
standard errors. A calibration has failed if that exceeds {problems.LARGEST_MISFIT:.0%} for the mean, or \
twice as much for the variance. A lane is too poor for a test if its angle errs by more than \
{problems.LARGEST_ANGLE_ERROR:.0%}, its readout by {problems.LARGEST_READOUT_ERROR:.0%}, its laziness by \
{problems.LARGEST_OFFSET}, or if in a cycle it flips with a probability above {problems.LARGEST_FLIP} or \
leaks with one above {problems.LARGEST_LEAKAGE}."""

DEVICE_NOISE = """\
For {sweeps}, the noise was not measured. The predictions are those of the compiled circuit with \
{calibration}, on the lanes that ran. This is the weaker test: a fault that the calibration lacks looks \
like a failure of the theory."""

TESTS = """\
Each observation was corrected as

    corrected = observed − (predicted with the noise − predicted without it).

Neither prediction uses the paper's formulas. The corrected interval is {threshold:.2f} standard errors \
plus the bounds on the systematic errors, added linearly. By Bonferroni's inequality, the intervals of the \
{claims} then hold together with a probability of at least 95%. The interval of an uncorrected observation, \
and every bar in the figures, is a 95% interval for that number alone.

Each claim has a rival, the value that its quantity would have if the claim were false. A claim about a \
value agrees if the interval holds the theory and excludes the rival, and disagrees if it excludes the \
theory. A claim about a sign is decided by the side of the rival on which the whole interval lies. A \
misprint is rejected if the interval excludes the printed value."""

BUDGET = """\
This is the error budget of each corrected value, in the unit of its quantity. The first two columns are \
the statistical errors of the observation and of the prediction, times the threshold above. They add in \
quadrature, and the bounds in the other columns add linearly. Of a bound with unequal sides, the larger is \
given."""
