//! Compares the planner with HiGHS, on problems too large for brute force.

use good_lp::{
    Constraint, Expression, ProblemVariables, Solution, SolverModel, Variable, variable,
};
use wattcommons_devices::{Device, Solver, Thermal};
use wattcommons_model::{Billing, Charge, Day, Wh};

use crate::draw::{CONTINUOUS, FORMS, Form, Kind, seeds};
use crate::rules;
use crate::turn::{EPSILON, TOLERANCE, Turn};

#[test]
fn both_solvers_give_an_on_off_device_the_same_cost() {
    let mut moved = 0;
    for (seed, form) in seeds(18).zip(FORMS.into_iter().cycle()) {
        let kind = if seed / 6 % 2 == 0 {
            Kind::OnOff
        } else {
            Kind::Held
        };
        let turn = Turn::drawn(seed, 24, form, &[kind]);
        let [steps, highs] = [Solver::Steps, Solver::Highs].map(|solver| {
            let (plans, proven) = turn.moves(solver);
            assert!(proven, "{solver} seed {seed}");
            assert!(turn.falls_short() || plans.iter().all(|plan| turn.is_feasible(plan)));
            moved += usize::from(plans.len() > 1);
            turn.least(&plans)
        });
        assert!(
            (steps - highs).abs() <= TOLERANCE,
            "seed {seed}: {steps} and {highs}"
        );
    }
    assert!(moved > 24, "{moved}");
}

#[test]
fn each_continuous_device_reaches_the_optimum_of_its_program() {
    // `PtsExport` is left out because it is not convex, and `PeakExport` because it adds nothing to
    // these forms.
    let forms = [Form::Pts, Form::Ptc, Form::Peak, Form::PtcExport];
    for kind in CONTINUOUS {
        for (seed, form) in seeds(8).zip(forms.into_iter().cycle()) {
            let case = format!("{kind:?} {form:?} seed {seed}");
            let turn = Turn::drawn(seed, 24, form, &[kind]);
            let Some(optimum) = optimum(&turn) else {
                assert!(turn.falls_short(), "{case}");
                continue;
            };
            let plan = turn.settle();
            assert!(turn.is_feasible(&plan), "{case}");
            // A plan is rounded to whole watt-hours, so allow the cost of two watt-hours at the
            // highest marginal price.
            let rounding = 2e-3 * (0.5 + peak_per_kwh(&turn));
            let excess = turn.value(&plan) - optimum;
            assert!(
                (-rounding..=EPSILON + TOLERANCE + rounding).contains(&excess),
                "{case}: {excess}"
            );
        }
    }
}

/// A linear program in kWh, in which tangents bound each squared term from below.
#[derive(Default)]
struct Program {
    variables: ProblemVariables,
    rows: Vec<Constraint>,
    cost: Expression,
    /// The squared terms, each as the variable that stands for the square, the expression that is
    /// squared, and the square's price.
    squares: Vec<(Variable, Expression, f64)>,
}

fn peak_per_kwh(turn: &Turn) -> f64 {
    match turn.terms.tariff.charge {
        Charge::Peak { per_kw } => per_kw.to_f64() / turn.terms.day.slot_hours(),
        Charge::Quadratic { .. } | Charge::Sharing(_) => 0.0,
    }
}

/// The least value for a home of one continuous device. `None` if its needs cannot be met.
fn optimum(turn: &Turn) -> Option<f64> {
    let (tariff, mut program) = (&turn.terms.tariff, Program::default());
    let energies = program.device(&turn.terms.day, &turn.home.devices[0]);
    let peak = program.between(0.0, 1e3);
    program.cost += peak * peak_per_kwh(turn);
    for (slot, energy) in energies.into_iter().enumerate() {
        let (own, rest) = (energy + turn.home.base[slot].kwh(), turn.rest[slot].kwh());
        let [buy, sell] = [0, -1].map(|total| tariff.price_at(slot, Wh(total)).to_f64());
        let (slope, total) = (tariff.slope(slot).to_f64(), own.clone() + rest);
        program.rows.push(total.clone().leq(peak));
        if turn.terms.market.billing == Billing::Pts {
            program.cost += own.clone() * (slope * rest + buy);
            program.square(own, slope);
        } else {
            let bought = program.between(0.0, 1e3);
            program.rows.push(total.clone().leq(bought));
            program.cost += total.clone() * sell + bought * (buy - sell);
            program.square(total, slope);
        }
    }
    program.solve()
}

impl Program {
    fn between(&mut self, low: f64, high: f64) -> Variable {
        self.variables.add(variable().min(low).max(high))
    }

    fn square(&mut self, root: Expression, price: f64) {
        let square = self.between(0.0, 1e6);
        self.cost += square * price;
        self.squares.push((square, root, price));
    }

    /// Adds a device's variables and constraints, and returns its energy in each slot.
    fn device(&mut self, day: &Day, device: &Device) -> Vec<Expression> {
        let (slots, full) = (0..day.slots(), |kw| Wh(rules::full(day, kw)).kwh());
        match device {
            Device::Thermal(thermal) => self.thermal(day, thermal, full(thermal.power_kw)),
            Device::Ev(ev) => {
                let most = slots.map(|slot| full(ev.power_kw * rules::plugged(day, ev, slot)));
                let energies: Vec<Expression> =
                    most.map(|most| self.between(0.0, most).into()).collect();
                self.rows
                    .push(energies.iter().sum::<Expression>().eq(ev.energy_kwh));
                energies
            }
            Device::Battery(battery) => {
                let (most, mut stored) = (
                    full(battery.power_kw),
                    Expression::from(battery.initial_kwh),
                );
                let slot = |_| {
                    let [charge, discharge] = [(); 2].map(|()| self.between(0.0, most));
                    let charging = self.variables.add(variable().binary());
                    stored += charge * battery.efficiency - discharge * battery.efficiency.recip();
                    self.rows.extend([
                        (charging * most).geq(charge),
                        (charging * most + discharge).leq(most),
                        stored.clone().geq(battery.min_kwh),
                        stored.clone().leq(battery.capacity_kwh),
                    ]);
                    self.cost += discharge * battery.wear_per_kwh;
                    charge - discharge
                };
                let energies = slots.map(slot).collect();
                self.rows.push(stored.geq(battery.initial_kwh));
                energies
            }
            Device::Pv(pv) => slots
                .map(|slot| self.between(-pv.generation[slot].kwh(), 0.0).into())
                .collect(),
            Device::Appliance(_) | Device::Choice(_) | Device::Surplus(_) => unreachable!(),
        }
    }

    /// Adds a thermal device. Temperatures are linear in the energies, so simulating one kWh in
    /// each slot alone gives the coefficients.
    fn thermal(&mut self, day: &Day, thermal: &Thermal, most: f64) -> Vec<Expression> {
        let simulate = |running: Option<usize>| {
            let plan: Vec<Wh> = (0..day.slots())
                .map(|slot| Wh(1_000 * i64::from(running == Some(slot))))
                .collect();
            rules::temperatures(day, thermal, &plan)
        };
        let energies: Vec<Variable> = (0..day.slots()).map(|_| self.between(0.0, most)).collect();
        let pulses: Vec<_> = (0..day.slots()).map(|slot| simulate(Some(slot))).collect();
        for (slot, idle) in simulate(None).into_iter().enumerate() {
            let (low, high) = rules::band(day, thermal, slot);
            let degrees = self.between(low, high);
            let pushes = energies
                .iter()
                .zip(&pulses)
                .map(|(energy, pulse)| *energy * (pulse[slot] - idle));
            self.rows
                .push((pushes.sum::<Expression>() + idle).eq(degrees));
            if let Some(discomfort) = &thermal.discomfort {
                self.square(
                    degrees - discomfort.setpoint_c,
                    discomfort.per_c2_hour[slot] * day.slot_hours(),
                );
            }
        }
        energies.into_iter().map(Expression::from).collect()
    }

    /// Adds tangents until the squares are exact to a tenth of the planner's tolerance.
    fn solve(mut self) -> Option<f64> {
        loop {
            let model = self
                .variables
                .clone()
                .minimise(self.cost.clone())
                .using(good_lp::highs);
            let model = model.set_threads(1).set_option("mip_rel_gap", 0.0);
            let solution = model.with_all(self.rows.clone()).solve().ok()?;
            let mut error = 0.0;
            for (square, root, price) in &self.squares {
                let at = solution.eval(root);
                error += price * (at * at - solution.value(*square));
                self.rows
                    .push((root.clone() * (2.0 * at) - at * at).leq(*square));
            }
            if error < TOLERANCE / 10.0 {
                return Some(solution.eval(&self.cost));
            }
        }
    }
}
