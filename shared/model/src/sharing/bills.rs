//! What a day's sharing comes to for each home. The market holds plans to these amounts, and
//! settlement bills them.

use super::SharingTerms;
use crate::shares::round_together;
use crate::{Exact, Gross, HouseholdId, Money, Overflow, Rate, Wh};

/// A day's allocation and prices. Lists of homes are in the order in which they were given.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SharedDay {
    pub prices: Vec<Rate>,
    /// For each home and slot, what it receives as `import` and what it supplies as `export`.
    pub flows: Vec<Vec<Gross>>,
}

/// One home's day, whose total is `b·(import − in) + (p + f)·in − s·(export − out) − p·out`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct SharedBill {
    pub metered: Gross,
    /// What the home received as `import`, and what it supplied as `export`.
    pub shared: Gross,
    /// What the supplier bills for the imports that were not shared.
    pub bought: Money,
    /// What the supplier pays for the exports that were not shared.
    pub sold: Money,
    /// What the home pays the community for what it received.
    pub paid: Money,
    /// What the community pays the home for what it supplied.
    pub earned: Money,
    pub fee: Money,
    /// What the supplier would bill for the same readings with no community.
    pub unshared: Money,
}

#[derive(Clone, Copy, Default)]
struct ExactBill {
    metered: Gross,
    shared: Gross,
    sold: Exact,
    paid: Exact,
    earned: Exact,
    fee: Exact,
    unshared: Exact,
    /// What the supplier no longer bills, less what it no longer pays.
    avoided: Exact,
}

impl SharingTerms<'_> {
    /// Applies the key to what these homes' meters count in each slot. Each meter is first scaled by
    /// its participation factor.
    pub fn allocate(&self, homes: &[&HouseholdId], metered: &[Vec<Gross>]) -> SharedDay {
        let members: Vec<_> = homes.iter().map(|id| self.member(id)).collect();
        let shares: Vec<i128> = members.iter().map(|it| it.share.into()).collect();
        let listed = self.rules.members.homes.values();
        let whole = listed.map(|it| i128::from(it.share)).sum();
        let mut day = SharedDay {
            prices: Vec::new(),
            flows: vec![Vec::new(); homes.len()],
        };
        for slot in 0..self.terms.day.slots() {
            let pool = metered.iter().zip(&members).map(|(metered, member)| {
                let scaled = |energy: Wh| Wh(energy.0 * i64::from(member.percent) / 100);
                Gross {
                    import: scaled(metered[slot].import),
                    export: scaled(metered[slot].export),
                }
            });
            let pool: Vec<Gross> = pool.collect();
            let total = pool.iter().map(|energy| energy.net()).sum();
            day.prices.push(self.price(slot, total, homes.len()));
            let flows = self.rules.key.allocate(&pool, &shares, whole);
            (day.flows.iter_mut().zip(flows)).for_each(|(home, flow)| home.push(flow));
        }
        day
    }

    /// Prices an allocation. If as much is received as is supplied, the homes pay the community
    /// exactly what it pays them.
    pub fn bills(
        &self,
        homes: &[&HouseholdId],
        metered: &[Vec<Gross>],
        day: &SharedDay,
    ) -> Result<Vec<SharedBill>, Overflow> {
        let exact = (homes.iter().zip(metered).zip(&day.flows))
            .map(|((id, metered), flows)| self.exact_bill(id, metered, flows, &day.prices))
            .collect::<Result<Vec<_>, _>>()?;
        let together = |amount: fn(&ExactBill) -> Exact| {
            round_together(&exact.iter().map(amount).collect::<Vec<_>>())
        };
        let (paid, earned) = (together(|it| it.paid)?, together(|it| it.earned)?);
        let bill = |((exact, paid), earned): ((&ExactBill, Money), Money)| {
            let (unshared, sold) = (exact.unshared.round()?, exact.sold.round()?);
            let (fee, gain) = (exact.fee.round()?, exact.gain()?.round()?);
            // The supplier's line takes the other lines' rounding, so that the total is never above
            // the bill with no community merely through rounding.
            Ok(SharedBill {
                metered: exact.metered,
                shared: exact.shared,
                bought: unshared - gain + sold - paid + earned - fee,
                sold,
                paid,
                earned,
                fee,
                unshared,
            })
        };
        exact.iter().zip(paid).zip(earned).map(bill).collect()
    }

    /// Returns the bills of homes that follow these net loads.
    pub fn planned_bills(
        &self,
        homes: &[&HouseholdId],
        loads: &[&[Wh]],
    ) -> Result<Vec<SharedBill>, Overflow> {
        let gross = |load: &&[Wh]| load.iter().map(|net| Gross::of(*net, Wh(0))).collect();
        let metered: Vec<Vec<Gross>> = loads.iter().map(gross).collect();
        self.bills(homes, &metered, &self.allocate(homes, &metered))
    }

    fn exact_bill(
        &self,
        id: &HouseholdId,
        metered: &[Gross],
        flows: &[Gross],
        prices: &[Rate],
    ) -> Result<ExactBill, Overflow> {
        let (contract, mut bill) = (self.contract(id), ExactBill::default());
        let add = |sum: &mut Exact, amount: Exact| sum.plus(amount).map(|it| *sum = it);
        for (slot, (metered, flow)) in metered.iter().zip(flows).enumerate() {
            bill.metered += *metered;
            add(&mut bill.unshared, contract.slot_bill(slot, *metered)?)?;
            let sold = contract.export_price[slot].times(metered.export - flow.export)?;
            add(&mut bill.sold, sold)?;
            if *flow != Gross::default() {
                bill.shared += *flow;
                add(&mut bill.paid, prices[slot].times(flow.import)?)?;
                add(&mut bill.earned, prices[slot].times(flow.export)?)?;
                add(&mut bill.fee, self.rules.fee[slot].times(flow.import)?)?;
                add(&mut bill.avoided, contract.slot_bill(slot, *flow)?)?;
            }
        }
        Ok(bill)
    }
}

impl SharedBill {
    pub fn total(&self) -> Money {
        self.bought - self.sold + self.due() + self.fee
    }

    /// What the home owes the community. It is negative if the home is owed.
    pub fn due(&self) -> Money {
        self.paid - self.earned
    }
}

impl ExactBill {
    fn gain(&self) -> Result<Exact, Overflow> {
        let spent = self.paid.plus(self.fee)?;
        self.avoided.plus(self.earned)?.minus(spent)
    }
}
