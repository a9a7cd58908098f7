//! One slot without limits: Nash prices, the public leader, and ameliorated demand.

use crate::{CostCurve, PriceReply, SlotDemand, equilibrium, mean, rivals_mean_price};

/// The demand and the suppliers' costs in one slot. There must be two or more suppliers.
#[derive(Clone, Debug)]
pub struct SlotGame {
    pub demand: SlotDemand,
    pub costs: Vec<CostCurve>,
}

impl SlotGame {
    /// Returns the Nash equilibrium's prices, by equation (13).
    pub fn nash(&self) -> Vec<f64> {
        equilibrium(&self.replies())
    }

    /// Returns the followers' equilibrium prices against the leader's `price`, by equation (18).
    /// Each follower sees its rivals' mean price raised by its entry in `shifts`, which is how
    /// equation (31) ameliorates demand.
    pub fn follow(&self, leader: usize, price: f64, shifts: &[f64]) -> Vec<f64> {
        let mut replies = self.replies();
        for (reply, shift) in replies.iter_mut().zip(shifts) {
            reply.base += reply.slope * shift;
        }
        replies[leader] = PriceReply::fixed(price);
        equilibrium(&replies)
    }

    /// Moves the leader's price by `part` of the way to its best, and lets the others follow, by
    /// equation (26). `prices` must be the followers' equilibrium. Any part below 2 converges, and
    /// 1 arrives at once.
    pub fn lead(&self, leader: usize, prices: &[f64], part: f64) -> Vec<f64> {
        let raised = self.follow(leader, prices[leader] + 1.0, &[]);
        let (here, there) = (self.gradient(prices), self.gradient(&raised));
        let along = |gradient: &[f64]| -> f64 {
            let terms = gradient.iter().zip(&raised).zip(prices);
            terms.map(|((slope, to), from)| slope * (to - from)).sum()
        };
        let step = along(&here) / (along(&here) - along(&there));
        self.follow(leader, prices[leader] + part * step, &[])
    }

    /// Returns the prices of the social optimum. The optimum fixes only their differences, so their
    /// mean is set to that of the Nash prices, which the gradient steps of equation (81) never
    /// change.
    pub fn optimum(&self) -> Vec<f64> {
        // At the optimum, the marginal cost plus sales/response is the same for every supplier.
        let inverse: Vec<f64> = self.curvatures().map(f64::recip).collect();
        let parts = || self.costs.iter().zip(&inverse);
        let offset: f64 = parts().map(|(cost, inverse)| cost.b * inverse).sum();
        let common = (self.demand.total + offset) / inverse.iter().sum::<f64>();
        let sales: Vec<f64> = parts()
            .map(|(cost, inverse)| (common - cost.b) * inverse)
            .collect();
        self.demand.prices(&sales, mean(&self.nash()))
    }

    /// Returns the `shifts` for `follow` under which `prices` are the followers' equilibrium. The
    /// leader's shift is zero.
    pub fn shifts(&self, leader: usize, prices: &[f64]) -> Vec<f64> {
        let shift = |(supplier, reply): (usize, &PriceReply)| {
            let wanted = (prices[supplier] - reply.base) / reply.slope;
            if supplier == leader {
                0.0
            } else {
                wanted - rivals_mean_price(prices, supplier)
            }
        };
        self.replies().iter().enumerate().map(shift).collect()
    }

    /// Expresses the shifts as the coefficients `λ` of the leader's price in equation (28). Returns
    /// `None` if the leader's price is zero.
    pub fn coefficients(&self, leader: usize, prices: &[f64]) -> Option<Vec<f64>> {
        let (others, price) = ((prices.len() - 1) as f64, prices[leader]);
        let shifts = self.shifts(leader, prices).into_iter();
        (price.abs() > 1e-12).then(|| shifts.map(|shift| 1.0 + others * shift / price).collect())
    }

    /// Returns each supplier's profit on its sales under the real demand, without any shifts.
    pub fn profits(&self, prices: &[f64]) -> Vec<f64> {
        let sold = self.costs.iter().zip(prices).zip(self.demand.sales(prices));
        sold.map(|((cost, price), sales)| cost.profit(*price, sales))
            .collect()
    }

    /// Takes the gradient step of equation (81), with a step size of `1/lipschitz`.
    pub(crate) fn gradient_step(&self, prices: &[f64], lipschitz: f64) -> Vec<f64> {
        let steps = prices.iter().zip(self.gradient(prices));
        steps
            .map(|(price, slope)| price + slope / lipschitz)
            .collect()
    }

    /// Returns an upper bound on the Lipschitz constant of the social profit's gradient.
    pub(crate) fn lipschitz(&self) -> f64 {
        self.demand.response.powi(2) * self.curvatures().fold(0.0, f64::max)
    }

    /// How sharply the social profit falls as each supplier's sales leave the optimum.
    pub(crate) fn curvatures(&self) -> impl Iterator<Item = f64> {
        self.costs
            .iter()
            .map(|cost| 2.0 * cost.a + 1.0 / self.demand.response)
    }

    /// Returns the gradient of the social profit with respect to the prices. Lowering a price helps
    /// while its margin is above the mean margin.
    fn gradient(&self, prices: &[f64]) -> Vec<f64> {
        let sold = self.costs.iter().zip(prices).zip(self.demand.sales(prices));
        let margins: Vec<f64> = sold
            .map(|((cost, price), sales)| price - cost.marginal(sales))
            .collect();
        let usual = mean(&margins);
        margins
            .iter()
            .map(|margin| self.demand.response * (usual - margin))
            .collect()
    }

    fn replies(&self) -> Vec<PriceReply> {
        let reply = |cost: &CostCurve| cost.reply(self.demand, self.costs.len());
        self.costs.iter().map(reply).collect()
    }
}
