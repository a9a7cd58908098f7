//! A test fixture of one home in a community whose other load stays fixed.

use wattcommons_devices::{Home, Solver};
use wattcommons_model::{Money, Objective, Rate, Terms, Wh, add_load};
use wattcommons_planner::{Carry, HomePlanner, Plan, Response};

use crate::draw::{Draw, Form, Kind};
use crate::rules;

/// The default epsilon. `TOLERANCE` is the planner's tolerance, which is a tenth of it.
pub const EPSILON: f64 = 1e-3;
pub const TOLERANCE: f64 = 1e-4;

pub struct Turn {
    pub terms: Terms,
    pub home: Home,
    pub household: HomePlanner,
    /// The other homes' load.
    pub rest: Vec<Wh>,
    pub softness: Option<Wh>,
    pub tolls: Option<Vec<Rate>>,
}

impl Turn {
    pub fn alone(terms: Terms, home: Home) -> Self {
        Self::after(terms, home, &Carry::default())
    }

    pub fn after(terms: Terms, home: Home, carry: &Carry) -> Self {
        Self {
            household: HomePlanner::new(&terms, &home, carry).unwrap(),
            rest: vec![Wh(0); terms.day.slots()],
            softness: None,
            tolls: None,
            terms,
            home,
        }
    }

    /// Places the home among random neighbours, who import in some slots and export in others.
    pub fn among_neighbours(draw: &mut Draw, form: Form, home: Home) -> Self {
        Self {
            rest: draw.load(-4.0, 5.0),
            ..Self::alone(draw.terms(form), home)
        }
    }

    pub fn drawn(seed: u64, slots: u32, form: Form, kinds: &[Kind]) -> Self {
        let mut draw = Draw::new(seed, slots);
        let home = draw.home(kinds);
        Self::among_neighbours(&mut draw, form, home)
    }

    pub fn objective(&self) -> Objective<'_> {
        Objective {
            terms: &self.terms,
            softness: self.softness,
            tolls: self.tolls.as_deref(),
        }
    }

    pub fn total(&self, plan: &Plan) -> Vec<Wh> {
        let mut total = rules::load(&self.home, plan);
        add_load(&mut total, &self.rest);
        total
    }

    pub fn own_cost(&self, plan: &Plan) -> f64 {
        let devices = self.home.devices.iter().zip(&plan.devices);
        let (day, lowest) = (&self.terms.day, self.terms.tariff.price.iter().min());
        let lowest = lowest.unwrap().to_f64();
        devices
            .map(|(device, energy)| {
                rules::own_cost(day, device, energy)
                    + rules::heat_spent(day, device, energy, lowest)
            })
            .sum()
    }

    /// What the home minimises on a first day.
    pub fn value(&self, plan: &Plan) -> f64 {
        let value = self
            .objective()
            .value(&rules::load(&self.home, plan), &self.total(plan));
        value.unwrap().to_f64() + self.own_cost(plan)
    }

    pub fn least<'a>(&self, plans: impl IntoIterator<Item = &'a Plan>) -> f64 {
        plans
            .into_iter()
            .map(|plan| self.value(plan))
            .fold(f64::INFINITY, f64::min)
    }

    pub fn respond(&self, standing: &Plan, solver: Solver) -> Response {
        self.household
            .respond(&self.objective(), standing, &self.total(standing), solver)
    }

    pub fn max_gain(&self, standing: &Plan) -> Option<Money> {
        self.household
            .max_gain(&self.objective(), standing, &self.total(standing))
    }

    /// The plans that the home goes through from its baseline, and whether it proves the last one.
    pub fn moves(&self, solver: Solver) -> (Vec<Plan>, bool) {
        let mut plans = vec![self.household.baseline()];
        for _ in 0..200 {
            match self.respond(&plans[plans.len() - 1], solver) {
                Response::Move(plan) => plans.push(plan),
                Response::Stay { proven } => return (plans, proven),
            }
        }
        panic!("the home never comes to rest");
    }

    /// Returns the plan at which the home stops moving, and asserts that the planner has proven it.
    pub fn settle(&self) -> Plan {
        let (mut plans, proven) = self.moves(Solver::Steps);
        assert!(proven, "{:?}", self.home);
        plans.pop().unwrap()
    }

    pub fn is_feasible(&self, plan: &Plan) -> bool {
        rules::is_feasible(&self.terms.day, &self.home, plan)
    }

    pub fn falls_short(&self) -> bool {
        !self
            .household
            .shortfalls(&self.household.baseline())
            .is_empty()
    }
}
