//! Tests on whole communities: the game's potential, and the certificate's lower bound on every
//! plan.

use wattcommons_devices::{Home, Solver};
use wattcommons_model::{Objective, ProbeReport, Rate, Terms, Wh, add_load};
use wattcommons_planner::{Carry, HomePlanner, Plan, Response};
use wattcommons_search::certificate::BoundSearch;

use crate::draw::{DISCRETE, Draw, FORMS, Form, seeds};
use crate::rules;
use crate::turn::{EPSILON, TOLERANCE, Turn};

struct Community {
    terms: Terms,
    fixed: Vec<Wh>,
    homes: Vec<Home>,
    households: Vec<HomePlanner>,
    plans: Vec<Plan>,
}

fn worth(prices: &[Rate], load: &[Wh]) -> f64 {
    prices
        .iter()
        .zip(load)
        .map(|(price, energy)| price.to_f64() * energy.kwh())
        .sum()
}

impl Community {
    /// Builds a community at its baselines, leaving out the homes whose needs cannot be met.
    fn new(terms: Terms, fixed: Vec<Wh>, mut homes: Vec<Home>) -> Self {
        homes.retain(|home| !Turn::alone(terms.clone(), home.clone()).falls_short());
        let household = |home| HomePlanner::new(&terms, home, &Carry::default()).unwrap();
        let households: Vec<_> = homes.iter().map(household).collect();
        let plans = households.iter().map(HomePlanner::baseline).collect();
        Self {
            terms,
            fixed,
            homes,
            households,
            plans,
        }
    }

    fn loads(&self, plans: &[Plan]) -> Vec<Vec<Wh>> {
        self.homes
            .iter()
            .zip(plans)
            .map(|(home, plan)| rules::load(home, plan))
            .collect()
    }

    fn total(&self, plans: &[Plan]) -> Vec<Wh> {
        let mut total = self.fixed.clone();
        self.loads(plans)
            .iter()
            .for_each(|load| add_load(&mut total, load));
        total
    }

    fn cost(&self, plans: &[Plan]) -> f64 {
        self.terms
            .tariff
            .cost(&self.terms.day, &self.total(plans))
            .unwrap()
            .to_f64()
    }

    fn objective(&self) -> Objective<'_> {
        Objective::of(&self.terms)
    }

    fn potential(&self) -> f64 {
        let loads = self.loads(&self.plans);
        let potential = self
            .objective()
            .potential(loads.iter().map(Vec::as_slice), &self.total(&self.plans));
        let own_costs = self
            .households
            .iter()
            .zip(&self.plans)
            .map(|(household, plan)| household.own_cost(plan).to_f64());
        potential.unwrap().to_f64() + own_costs.sum::<f64>()
    }

    /// Plays until every home in a row has proven that it has no move. Returns the number of moves.
    fn play(&mut self) -> usize {
        let (mut moves, mut still) = (0, 0);
        for home in (0..self.homes.len()).cycle() {
            let (before, total) = (self.potential(), self.total(&self.plans));
            match self.households[home].respond(
                &self.objective(),
                &self.plans[home],
                &total,
                Solver::Steps,
            ) {
                Response::Move(plan) => {
                    assert!(rules::is_feasible(
                        &self.terms.day,
                        &self.homes[home],
                        &plan
                    ));
                    (self.plans[home], moves, still) = (plan, moves + 1, 0);
                    assert!(before - self.potential() > EPSILON - 1e-9);
                }
                Response::Stay { proven } => {
                    assert!(proven, "{:?}", self.homes[home]);
                    still += 1;
                }
            }
            if still == self.homes.len() {
                break;
            }
        }
        moves
    }

    /// Runs the certificate's search, and returns the best bound that its probes give.
    fn bound(&self) -> f64 {
        let loads = self.loads(&self.plans);
        let standing: Vec<&[Wh]> = loads.iter().map(Vec::as_slice).collect();
        let mut search = BoundSearch::new(&self.terms, &self.fixed, &standing);
        let mut best = f64::NEG_INFINITY;
        for _ in 0..self.terms.market.max_probes {
            let Some(prices) = search.next_prices() else {
                break;
            };
            let homes = self.households.iter().zip(&self.plans);
            let reports: Vec<ProbeReport> = homes
                .map(|(household, plan)| household.report(plan, &prices))
                .collect();
            let net = self
                .terms
                .tariff
                .least_net_cost(&self.terms.day, &prices)
                .unwrap();
            let least: f64 = reports.iter().map(|report| report.least.to_f64()).sum();
            best = best.max(net.to_f64() + worth(&prices, &self.fixed) + least);
            search.take(&prices, &reports);
        }
        best
    }
}

#[test]
fn a_report_is_never_above_a_plan_and_close_to_the_cheapest() {
    for seed in seeds(300) {
        let mut draw = Draw::new(seed, 5);
        let kinds = [draw.any_kind(), draw.pick(&DISCRETE)];
        let mut home = draw.home(&kinds);
        home.connection_kw = draw.pick(&[None, None, Some(4.0)]);
        let turn = Turn::among_neighbours(&mut draw, Form::Pts, home);
        if turn.falls_short() {
            continue;
        }
        let (prices, standing) = (draw.rates(-0.2, 0.5), turn.settle());
        let least = turn.household.report(&standing, &prices).least.to_f64();
        let listed = rules::plans(&draw.day, &turn.home);
        let worths = listed
            .iter()
            .chain([&standing])
            .map(|plan| worth(&prices, &rules::load(&turn.home, plan)));
        let cheapest = worths.fold(f64::INFINITY, f64::min);
        assert!(least <= cheapest, "seed {seed}: {least} above {cheapest}");
        if DISCRETE.contains(&kinds[0]) && turn.home.connection_kw.is_none() {
            assert!(cheapest - least <= 11.0 * TOLERANCE, "seed {seed}");
        }
    }
}

#[test]
fn the_bound_is_never_above_the_brute_force_optimum() {
    for (seed, form) in seeds(90).zip(FORMS.into_iter().cycle()) {
        let mut draw = Draw::new(seed, 4);
        let kinds = [draw.pick(&DISCRETE), draw.pick(&DISCRETE), draw.any_kind()];
        let homes = kinds.map(|kind| draw.home(&[kind])).into();
        let mut community = Community::new(draw.terms(form), draw.load(-5.0, 3.0), homes);
        // `Form::PtsExport` has no potential, so its game may never end. Its bound is taken at the
        // baselines instead.
        if form != Form::PtsExport {
            community.play();
        }
        let listed: Vec<_> = community
            .homes
            .iter()
            .map(|home| rules::plans(&draw.day, home))
            .collect();
        let costs = rules::product(&listed)
            .into_iter()
            .map(|plans| community.cost(&plans));
        let optimum = costs.fold(community.cost(&community.plans), f64::min);
        let bound = community.bound();
        assert!(
            bound.is_finite() && bound <= optimum + 1e-9,
            "seed {seed}: {bound} and {optimum}"
        );
    }
}

#[test]
fn on_real_days_each_move_is_feasible_and_lowers_the_potential() {
    for (seed, form) in seeds(5).zip(
        FORMS
            .into_iter()
            .filter(|form| *form != Form::PtsExport)
            .cycle(),
    ) {
        let mut draw = Draw::new(seed, 96);
        let home = |_| {
            let kinds = [draw.any_kind(), draw.any_kind()];
            Home {
                connection_kw: draw.pick(&[None, Some(6.0)]),
                discloses: Vec::new(),
                labels: Vec::new(),
                ..draw.home(&kinds)
            }
        };
        let homes = (0..6).map(home).collect();
        let mut community = Community::new(draw.terms(form), draw.load(-8.0, 4.0), homes);
        assert!(community.play() >= community.homes.len(), "seed {seed}");
        assert!(
            community.bound() <= community.cost(&community.plans),
            "seed {seed}"
        );
    }
}

#[test]
fn with_many_homes_the_bound_is_close() {
    use crate::draw::Kind::{Appliance, Ev, OnOff};
    let mut draw = Draw::new(1, 48);
    let homes = (0..60)
        .map(|home| draw.home(&[[OnOff, Ev, Appliance][home % 3]]))
        .collect();
    let mut community = Community::new(draw.terms(Form::Ptc), draw.load(20.0, 40.0), homes);
    community.play();
    let ratio = community.cost(&community.plans) / community.bound();
    assert!((1.0..1.002).contains(&ratio), "{ratio}");
}
