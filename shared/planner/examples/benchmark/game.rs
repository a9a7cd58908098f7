//! The day-ahead game played in memory, without a journal or a warm-up. It supplies the benchmark
//! with realistic problems.

use anyhow::{Result, bail};
use rand::SeedableRng;
use rand::seq::SliceRandom;
use rand_chacha::ChaCha8Rng;
use wattcommons_devices::{Home, Solver};
use wattcommons_model::{Exact, Objective, Terms, Wh, add_load, subtract_load};
use wattcommons_planner::{Carry, HomePlanner, Plan, Response};

const WAVES: usize = 10;

pub struct Game<'a> {
    objective: Objective<'a>,
    households: Vec<HomePlanner>,
}

/// One question put to one home.
pub struct Turn {
    pub home: usize,
    standing: Plan,
    total: Vec<Wh>,
}

impl<'a> Game<'a> {
    pub fn new(terms: &'a Terms, homes: &[Home]) -> Result<Self> {
        let household = |home| HomePlanner::new(terms, home, &Carry::default());
        Ok(Self {
            objective: Objective::of(terms),
            households: homes.iter().map(household).collect::<Result<_, _>>()?,
        })
    }

    /// Plays in waves until no home wants to move, and returns every turn.
    pub fn play(&self, seed: u64) -> Result<Vec<Turn>> {
        let Terms { day, market, .. } = self.objective.terms;
        let mut plans: Vec<Plan> = self.households.iter().map(HomePlanner::baseline).collect();
        let mut total = vec![Wh(0); day.slots()];
        for (household, plan) in self.households.iter().zip(&plans) {
            add_load(&mut total, &household.load(plan));
        }
        let mut order: Vec<usize> = (0..plans.len())
            .filter(|home| self.households[*home].is_flexible())
            .collect();
        let (mut rng, mut turns) = (ChaCha8Rng::seed_from_u64(seed), Vec::new());
        for _ in 0..market.max_rounds {
            order.shuffle(&mut rng);
            let mut at_rest = true;
            for wave in order.chunks(order.len().div_ceil(WAVES).max(1)) {
                let told = total.clone();
                for &home in wave {
                    let turn = Turn {
                        home,
                        standing: plans[home].clone(),
                        total: told.clone(),
                    };
                    if let Response::Move(plan) = self.respond(&turn, Solver::Steps) {
                        at_rest = false;
                        if self.gain_against(&total, &turn, &plan)? > market.epsilon.exact() {
                            subtract_load(&mut total, &self.households[home].load(&turn.standing));
                            add_load(&mut total, &self.households[home].load(&plan));
                            plans[home] = plan;
                        }
                    }
                    turns.push(turn);
                }
            }
            if at_rest {
                return Ok(turns);
            }
        }
        bail!(
            "the game did not come to rest in {} rounds",
            market.max_rounds
        )
    }

    pub fn respond(&self, turn: &Turn, solver: Solver) -> Response {
        self.households[turn.home].respond(&self.objective, &turn.standing, &turn.total, solver)
    }

    pub fn gain(&self, turn: &Turn, plan: &Plan) -> Result<f64> {
        Ok(self.gain_against(&turn.total, turn, plan)?.to_f64())
    }

    fn gain_against(&self, total: &[Wh], turn: &Turn, plan: &Plan) -> Result<Exact> {
        let household = &self.households[turn.home];
        let saved = household.own_cost(&turn.standing) - household.own_cost(plan);
        let gain = self.objective.gain(
            &household.load(&turn.standing),
            &household.load(plan),
            total,
        )?;
        Ok(gain.plus(saved.exact())?)
    }
}
