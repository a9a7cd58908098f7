//! The game on a day of sharing. Homes start from their best plans alone, and take turns to lower
//! the community's cost, whose kink is softened at first and sharpened in steps.

use std::sync::OnceLock;

use wattcommons_model::sharing::{
    Allowance, MemberList, SharedBill, SharingObjective, SharingTerms, Steering,
};
use wattcommons_model::{Exact, HouseholdId, Money, Overflow, Wh};
use wattcommons_protocol::{Ask, Hash, MarketStatus, Offer, Refusal};

use super::rounds::HOMES_PER_MOVER;
use super::ruling::AnswerRuling;
use super::{Game, GamePhase, Player, Stage};
use crate::RuleFault;

/// The widths by which the cost is softened, in hundredths of the community's balance width.
const WIDTHS: [i64; 4] = [1_000, 350, 100, 25];
/// The number of widths that a large community skips. Its balance width grows with its size, and is
/// wide already beside what one home can move.
const WIDEST: usize = 2;
const LARGE_HOMES: usize = 100;
/// The most rounds at one softened width. A large community plays one fewer.
const ROUNDS_AT_A_WIDTH: u32 = 3;
/// A width is played again after more than one home in this many was held.
const HOMES_PER_HOLD: usize = 20;

/// What a day of sharing keeps beside the game's own state.
#[derive(Clone)]
pub(super) struct SharingPlay {
    /// The steering of the current round, or of the last one.
    pub steering: Steering,
    /// The number of rounds in a row that have had this kind of steering and this width.
    pub rounds: u32,
    /// How many times homes have been held.
    pub holds: u32,
    /// How many homes were held after the last round.
    pub just_held: usize,
    /// The sum of the homes' own parts of the game's cost, and of their own costs.
    home_parts: Result<Exact, Overflow>,
    own_costs: Exact,
    /// The sum of the homes' imports in each slot.
    imports: Vec<Wh>,
    /// The room for more cost and the imports, as this wave's homes were told them.
    told: (Money, Vec<Wh>),
    /// The most that the game's cost and the own costs may reach while the load is flattened.
    pub ceiling: Exact,
    /// The game's cost with own costs, and the total load, before the load was flattened.
    pub unflattened: (Exact, Vec<Wh>),
    pub is_flat: bool,
    /// Why the rounds on the cost ended, once they have.
    pub ending: Option<MarketStatus>,
    /// The homes' bills under the standing plans, worked out when first needed.
    bills: OnceLock<Result<Vec<SharedBill>, Overflow>>,
    baseline_cost: OnceLock<Result<Money, Overflow>>,
}

impl SharingPlay {
    pub fn new(slots: usize) -> Self {
        Self {
            steering: Steering::EXACT,
            rounds: 0,
            holds: 0,
            just_held: 0,
            home_parts: Ok(Exact(0)),
            own_costs: Exact(0),
            imports: vec![Wh(0); slots],
            told: (Money(0), Vec::new()),
            ceiling: Exact(0),
            unflattened: (Exact(0), Vec::new()),
            is_flat: false,
            ending: None,
            bills: OnceLock::new(),
            baseline_cost: OnceLock::new(),
        }
    }
}

impl Game {
    /// Returns each home's bill under the real key and its real contract, if all follow their
    /// standing plans. The list is empty on a day without sharing.
    pub fn planned_bills(&self) -> Result<&[SharedBill], Overflow> {
        let bills = self.sharing.bills.get_or_init(|| {
            let sharing = self.terms().sharing();
            sharing.map_or(Ok(Vec::new()), |it| {
                self.bills_of(it, |it| &it.standing.load)
            })
        });
        bills.as_deref().map_err(|overflow| *overflow)
    }

    pub(super) fn shared_cost(&self, sharing: SharingTerms<'_>) -> Result<Exact, Overflow> {
        let shared = sharing.community_part(&self.total, Wh(0))?;
        self.sharing.home_parts?.plus(shared)
    }

    /// Returns the game's cost with the homes' own costs.
    pub(super) fn all_shared_costs(&self) -> Result<Exact, Overflow> {
        let sharing = self.terms().sharing().ok_or(Overflow)?;
        self.shared_cost(sharing)?.plus(self.sharing.own_costs)
    }

    pub(super) fn shared_baseline_cost(
        &self,
        sharing: SharingTerms<'_>,
    ) -> Result<Money, Overflow> {
        let cost = || {
            let bills = self.bills_of(sharing, |player| &player.baseline)?;
            Ok(bills.iter().map(SharedBill::total).sum())
        };
        match self.is_declaring() {
            true => cost(),
            false => *self.sharing.baseline_cost.get_or_init(cost),
        }
    }

    /// Checks and notes single homes' terms.
    pub(super) fn add_members(&mut self, added: &MemberList) -> Result<(), RuleFault> {
        let is_due = self.is_declaring() && self.queue.next == 0;
        let day = self.terms().day.clone();
        let Some(members) = self.opening.terms.members_mut().filter(|_| is_due) else {
            return Err(RuleFault::out_of_turn(
                "gives homes terms when that is not due",
            ));
        };
        let is_new = added.homes.keys().all(|id| !members.homes.contains_key(id));
        RuleFault::unless(is_new, || "gives a home its terms twice".into())?;
        members.contracts.extend_from_slice(&added.contracts);
        members.homes.extend(added.homes.clone());
        let checked = members.check(&day);
        checked.map_err(|invalid| RuleFault::out_of_turn(format!("gives terms whose {invalid}")))
    }

    /// Keeps the running sums up to date. Call it before `offer` replaces a home's standing plan.
    pub(super) fn note_shared_load(&mut self, index: usize, offer: &Offer) {
        let Some(sharing) = self.opening.terms.sharing() else {
            return;
        };
        let (player, play) = (&self.players[index], &mut self.sharing);
        let part = |offer: &Offer| sharing.home_part(sharing.contract(&player.id), &offer.load);
        play.home_parts = (play.home_parts)
            .and_then(|sum| sum.minus(part(&player.standing)?)?.plus(part(offer)?));
        play.own_costs.0 += (offer.own_cost - player.standing.own_cost).exact().0;
        let changes = offer.load.iter().zip(&player.standing.load);
        for (imports, (new, old)) in play.imports.iter_mut().zip(changes) {
            *imports += *new.max(&Wh(0)) - *old.max(&Wh(0));
        }
        play.bills.take();
    }

    /// Notes what the homes of a new wave are told.
    pub(super) fn tell_wave(&mut self) {
        if self.terms().sharing().is_some() {
            self.sharing.told = (self.room_for_cost(), self.sharing.imports.clone());
        }
    }

    /// Returns the question to a home, if it is one that only a day of sharing has.
    pub(super) fn sharing_question(&self, player: &Player, standing: Hash) -> Option<Ask> {
        let sharing = self.terms().sharing()?;
        match &self.phase {
            GamePhase::Declaring => Some(Ask::DeclareAlone {
                opened: self.opened.clone(),
                yesterday: None,
                contract: sharing.own_contract(&player.id).cloned(),
            }),
            GamePhase::Playing { tolls, .. } => Some(Ask::Share {
                standing,
                total: self.queue.wave_total.clone(),
                steering: self.sharing.steering,
                tolls: tolls.clone(),
                allowance: self.allowance(player, || self.sharing.told.clone()),
            }),
            _ => None,
        }
    }

    pub(super) fn shared_move_ruling<'a>(
        &self,
        player: &Player,
        offer: &'a Offer,
    ) -> AnswerRuling<'a> {
        let accepts = |total: &[Wh], allowance: Option<Allowance>| {
            let sharing = self.terms().sharing()?;
            let objective = SharingObjective {
                sharing,
                contract: sharing.contract(&player.id),
                steering: self.sharing.steering,
                tolls: self.tolls(),
            };
            let loads = (&player.standing.load[..], &offer.load[..]);
            let own_rise = offer.own_cost - player.standing.own_cost;
            (objective.accepts(loads, own_rise, total, allowance.as_ref())).ok()
        };
        let now = || (self.room_for_cost(), self.sharing.imports.clone());
        let told = || self.sharing.told.clone();
        if accepts(&self.total, self.allowance(player, now)) == Some(true) {
            AnswerRuling::Moved(offer)
        } else if accepts(&self.queue.wave_total, self.allowance(player, told)) == Some(true) {
            AnswerRuling::Refused(Refusal::NoGain)
        } else {
            AnswerRuling::Refused(Refusal::Malformed)
        }
    }

    /// Returns the operator's choice of steering for the next round, on a day of sharing.
    pub(super) fn next_steering(&self) -> Option<Steering> {
        let sharing = self.terms().sharing()?;
        if self.stage() == Some(Stage::Flatten) {
            return Some(Steering::Flatten(self.next_flattening(sharing)));
        }
        let balance = sharing.balance_width(self.players.len()).0;
        let skipped = if self.is_large() { WIDEST } else { 0 };
        let mut widths = WIDTHS[skipped..]
            .iter()
            .map(|parts| Wh(balance * parts / 100));
        let (last, play) = (self.sharing.steering.width(), &self.sharing);
        let width = if self.round >= self.terms().market.max_rounds / 2 || self.players.len() == 1 {
            None
        } else if self.round == 0 {
            widths.next()
        } else if self.is_width_done() && play.just_held * HOMES_PER_HOLD <= self.active().count() {
            widths.find(|width| *width < last)
        } else {
            Some(last)
        };
        let width = width.filter(|_| self.terms().market.warm_up);
        Some(Steering::Cost {
            width: width.unwrap_or_default(),
        })
    }

    pub(super) fn is_large(&self) -> bool {
        self.players.len() >= LARGE_HOMES
    }

    /// Whether another round at the present width would change little.
    pub(super) fn is_width_done(&self) -> bool {
        self.movers * HOMES_PER_MOVER <= self.active().count()
            || self.sharing.rounds >= ROUNDS_AT_A_WIDTH - u32::from(self.is_large())
    }

    /// Checks and notes a new round's steering. The rules leave its pace to the operator.
    pub(super) fn steer(&mut self, steering: Option<Steering>) -> Result<(), RuleFault> {
        let fits = match (self.stage(), steering) {
            (Some(Stage::Share), Some(it @ Steering::Cost { .. }))
            | (Some(Stage::Flatten), Some(it @ Steering::Flatten(_))) => it.is_sound(),
            (Some(Stage::Share | Stage::Flatten), _) => false,
            _ => steering.is_none(),
        };
        RuleFault::unless(fits, || "steers a round as its stage does not allow".into())?;
        let Some(steering) = steering else {
            return Ok(());
        };
        let play = &mut self.sharing;
        let is_same = steering.width() == play.steering.width();
        play.rounds = if is_same { play.rounds + 1 } else { 1 };
        self.epoch += u64::from(steering != play.steering);
        (play.steering, play.just_held) = (steering, 0);
        match steering {
            Steering::Flatten(flattening) => self.allow_for_flattening(flattening),
            Steering::Cost { .. } if self.sharing.holds > 0 => self.grant_allowances(Money(0)),
            Steering::Cost { .. } => {}
        }
        Ok(())
    }

    /// Notes how the rounds on the cost have ended, and what they have left.
    pub(super) fn end_sharing_rounds(&mut self) {
        self.sharing.ending = self.end_of_turns();
        let costs = self.all_shared_costs().unwrap_or_default();
        (self.sharing.unflattened, self.sharing.rounds) = ((costs, self.total.clone()), 0);
    }

    fn allowance(
        &self,
        player: &Player,
        state: impl Fn() -> (Money, Vec<Wh>),
    ) -> Option<Allowance> {
        let flattens = matches!(self.sharing.steering, Steering::Flatten(_));
        (flattens || player.holds > 0).then(|| {
            let (cost, imports) = state();
            Allowance {
                cost: if flattens { cost } else { Money(0) },
                bill: player.allowance,
                imports,
                homes: self.players.len(),
            }
        })
    }

    fn room_for_cost(&self) -> Money {
        let room = (self.all_shared_costs()).and_then(|it| self.sharing.ceiling.minus(it)?.floor());
        room.unwrap_or_default().max(Money(0))
    }

    fn bills_of(
        &self,
        sharing: SharingTerms<'_>,
        load: fn(&Player) -> &Vec<Wh>,
    ) -> Result<Vec<SharedBill>, Overflow> {
        let homes: Vec<&HouseholdId> = self.players.iter().map(|player| &player.id).collect();
        let loads: Vec<&[Wh]> = self.players.iter().map(|it| &load(it)[..]).collect();
        sharing.planned_bills(&homes, &loads)
    }
}
