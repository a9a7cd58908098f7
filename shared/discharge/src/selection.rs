//! Which offers the operator takes: a knapsack on the unforecast load.

use std::cmp::Reverse;

use wattcommons_model::discharge::{Payoff, Selection};
use wattcommons_model::{Exact, Money, Overflow, Rate, Wh};

/// The most partial choices that one search may examine, which is enough for any 16 offers.
/// Journals depend on this figure: with a different one, a replay could select different offers.
const WORK: u64 = 1 << 17;

/// An offer that was taken.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct AcceptedOffer {
    /// The offer's index in the list that was given to `select`.
    pub seller: usize,
    pub energy: Wh,
    pub payment: Money,
    /// The value of the energy at the real-time price, less the payment.
    pub saving: Exact,
}

/// A set of offers in the knapsack search: the one that saves most among the sets with the same
/// total energy.
#[derive(Clone, Copy, Default)]
struct OfferSet {
    energy: i64,
    saving: i128,
    /// Whether the set includes the offer that the search examined last.
    holds_latest: bool,
}

/// Selects the whole offers with the most energy that fits in `room`, and among those the
/// greatest saving. The sales are returned in the order of `offers`. `turn` rotates which of
/// several equal offers comes first.
///
/// When an exact search would pass [`WORK`], offers are taken in order of saving for each
/// watt-hour while they fit. The search then reconsiders as many offers as it can afford,
/// spread evenly over that order.
pub fn select(
    selection: Selection,
    offers: &[Wh],
    room: Wh,
    price: Rate,
    payoff: Payoff,
    turn: usize,
) -> Result<Vec<AcceptedOffer>, Overflow> {
    let fitting = offers.iter().enumerate();
    let fitting = fitting.filter(|(_, energy)| (Wh(1)..=room).contains(energy));
    let priced = fitting.map(|(seller, &energy)| {
        let payment = payoff.on(energy)?;
        Ok(AcceptedOffer {
            seller,
            energy,
            payment,
            saving: price.times(energy)?.minus(payment.exact())?,
        })
    });
    let mut sales = priced.collect::<Result<Vec<_>, _>>()?;
    sales.retain(|sale| selection != Selection::EachSaves || sale.saving.0 > 0);
    // Once the total saving and the total energy are known to fit, no sum of offers can
    // overflow.
    Exact::sum(sales.iter().map(|sale| Ok(Exact(sale.saving.0.abs()))))?;
    let add = |sum: i64, sale: &AcceptedOffer| sum.checked_add(sale.energy.0).ok_or(Overflow);
    sales.iter().try_fold(0, add)?;

    let first = turn % sales.len().max(1);
    sales.rotate_left(first);
    sales.sort_by_key(|sale| Reverse(sale.saving.0 / i128::from(sale.energy.0)));
    let mut sum = OfferSet::default();
    let misfit = sales.iter().position(|sale| {
        sum = sum.with(sale);
        !allows(selection, sum, room)
    });
    if let Some(misfit) = misfit {
        let ranks = searchable(&sales, misfit, room);
        let open: Vec<_> = ranks.iter().map(|rank| sales[*rank]).collect();
        let settled = (0..misfit).filter(|rank| ranks.binary_search(rank).is_err());
        sales = settled.map(|rank| sales[rank]).collect();
        sales.extend(search(selection, &sales, &open, room));
    }
    sales.sort_by_key(|sale| sale.seller);
    Ok(sales)
}

fn allows(selection: Selection, choice: OfferSet, room: Wh) -> bool {
    choice.energy <= room.0 && (selection != Selection::SaveTogether || choice.saving > 0)
}

/// Returns the best of the `open` offers to add to those `taken`, by dynamic programming over
/// the sums of energy.
fn search(
    selection: Selection,
    taken: &[AcceptedOffer],
    open: &[AcceptedOffer],
    room: Wh,
) -> Vec<AcceptedOffer> {
    let mut layers = vec![vec![taken.iter().fold(OfferSet::default(), OfferSet::with)]];
    for sale in open {
        layers.push(extended(&layers[layers.len() - 1], sale, room));
    }
    let best = (layers[open.len()].iter()).rfind(|choice| allows(selection, **choice, room));
    let Some(mut energy) = best.map(|choice| choice.energy) else {
        return Vec::new();
    };
    let mut found = Vec::new();
    for (sale, layer) in open.iter().zip(&layers[1..]).rev() {
        if layer[layer.partition_point(|choice| choice.energy < energy)].holds_latest {
            energy -= sale.energy.0;
            found.push(*sale);
        }
    }
    found
}

impl OfferSet {
    fn with(self, sale: &AcceptedOffer) -> Self {
        Self {
            energy: self.energy + sale.energy.0,
            saving: self.saving + sale.saving.0,
            holds_latest: true,
        }
    }
}

/// Returns the best choices when `sale` may be added to each of `choices`, in order of energy. A
/// tie goes to the choice without the sale.
fn extended(choices: &[OfferSet], sale: &AcceptedOffer, room: Wh) -> Vec<OfferSet> {
    let with = choices.iter().map(|choice| choice.with(sale));
    let mut with = with.take_while(|it| it.energy <= room.0).peekable();
    let mut merged = Vec::with_capacity(2 * choices.len());
    for choice in choices {
        while let Some(less) = with.next_if(|it| it.energy < choice.energy) {
            merged.push(less);
        }
        let rival = with.next_if(|it| it.energy == choice.energy);
        merged.push(
            rival
                .filter(|rival| rival.saving > choice.saving)
                .unwrap_or(OfferSet {
                    holds_latest: false,
                    ..*choice
                }),
        );
    }
    merged.extend(with);
    merged
}

/// Returns the positions in `sales` to reconsider: as many as can be searched within [`WORK`]. They
/// are evenly spread, because neighbouring offers are alike in size, and their sums would leave
/// gaps.
fn searchable(sales: &[AcceptedOffer], misfit: usize, room: Wh) -> Vec<usize> {
    let spread = |count: usize| -> Vec<_> {
        let ranks = (0..count).map(|index| index * sales.len() / count);
        ranks.collect()
    };
    let unused = room - sales[..misfit].iter().map(|sale| sale.energy).sum();
    let is_affordable = |ranks: &Vec<usize>| {
        let taken = ranks.iter().filter(|rank| **rank < misfit);
        let room = unused + taken.map(|rank| sales[*rank].energy).sum();
        let (mut sum, mut choices, mut work) = (Wh(0), 1_u64, 0);
        ranks.iter().all(|rank| {
            sum += sales[*rank].energy;
            choices = (2 * choices).min(sum.min(room).0.unsigned_abs() + 1);
            work += choices;
            work <= WORK
        })
    };
    let fewer = (1..sales.len()).map(spread);
    Some(spread(sales.len()))
        .filter(is_affordable)
        .or_else(|| fewer.take_while(is_affordable).last())
        .unwrap_or_default()
}
