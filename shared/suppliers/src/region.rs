//! The sales that keep every limit over a day, and the projection onto them (the paper's section
//! III-C). All slots are solved at once, because solving slot by slot could leave a later ramp out
//! of reach.

use clarabel::algebra::CscMatrix;
use clarabel::solver::{
    DefaultSettings, DefaultSolver, IPSolver, NonnegativeConeT, SolverStatus, ZeroConeT,
};
use wattcommons_model::Wh;
use wattcommons_model::shares::split;
use wattcommons_model::tender::Limit;

use crate::{SlotDemand, SupplierTable, mean};

/// The set of all non-negative sales that add up to each slot's demand and keep the limits.
/// `FeasibleSales::new` fails rather than return an empty set.
#[derive(Clone, Debug)]
pub struct FeasibleSales {
    demand: Vec<Wh>,
    suppliers: usize,
    limits: Vec<Limit>,
    /// Each limit's bound in kWh, widened by up to half a watt-hour where that is needed to meet
    /// the demand.
    bounds: Vec<f64>,
}

#[derive(Clone, Debug)]
pub struct Projection {
    pub prices: SupplierTable,
    /// Each limit's Lagrange multiplier, which says how strongly the limit binds. The unit is a kWh
    /// of the supplier with the largest weight.
    pub multipliers: Vec<f64>,
}

#[derive(Clone, Debug, thiserror::Error)]
pub enum NoPrices {
    #[error("the limits cannot be met")]
    Impossible(Impossible),
    #[error("the solver stopped with {0}: check the units of the costs and the limits")]
    Unsolved(String),
}

#[derive(Clone, Debug)]
pub struct Impossible {
    /// The sales that break the limits by the least total amount.
    pub nearest: Vec<Vec<Wh>>,
    /// A weight from 0 to 1 for each limit, which proves the limits impossible: no sales satisfy
    /// their weighted sum.
    pub weights: Vec<f64>,
}

/// A limit that is missed by less than this half watt-hour counts as met.
const NEGLIGIBLE_KWH: f64 = 0.0005;
const ACCURACY: f64 = 1e-11;

impl FeasibleSales {
    pub fn new(demand: &[Wh], suppliers: usize, limits: &[Limit]) -> Result<Self, NoPrices> {
        let mut region = Self {
            demand: demand.to_vec(),
            suppliers,
            limits: limits.to_vec(),
            bounds: limits.iter().map(|limit| limit.bound.kwh()).collect(),
        };
        let equal = |total: &Wh| vec![total.kwh() / suppliers as f64; suppliers];
        let equal: SupplierTable = demand.iter().map(equal).collect();
        if region.holds(&equal) {
            return Ok(region);
        }
        let (nearest, weights) = region.solve(&equal, None)?;
        let excesses: Vec<f64> = region.excesses(&nearest).collect();
        if excesses.iter().any(|excess| *excess > NEGLIGIBLE_KWH) {
            let whole = |(sales, total): (&Vec<f64>, &Wh)| {
                let parts: Vec<i64> = sales.iter().map(|it| (it * 1e9) as i64).collect();
                split(total.0, &parts).into_iter().map(Wh).collect()
            };
            let nearest = nearest.iter().zip(demand).map(whole).collect();
            return Err(NoPrices::Impossible(Impossible { nearest, weights }));
        }
        for (bound, excess) in region.bounds.iter_mut().zip(excesses) {
            *bound += excess.max(0.0);
        }
        Ok(region)
    }

    /// The prices with the least `Σ weight·(change of sales)²` that keep the limits, with a weight
    /// for each supplier. Equal weights give the Euclidean projection of the prices. Only
    /// differences of price move sales, so each slot keeps its mean price.
    pub fn project(
        &self,
        demands: &[SlotDemand],
        prices: &SupplierTable,
        weights: &[f64],
    ) -> Result<Projection, NoPrices> {
        let slots = || demands.iter().zip(prices);
        let wanted = slots()
            .map(|(demand, prices)| demand.sales(prices))
            .collect();
        if self.holds(&wanted) {
            return Ok(Projection {
                prices: prices.clone(),
                multipliers: vec![0.0; self.limits.len()],
            });
        }
        let (sales, multipliers) = self.solve(&wanted, Some(weights))?;
        let priced = slots()
            .zip(sales)
            .map(|((demand, prices), sales)| demand.prices(&sales, mean(prices)));
        Ok(Projection {
            prices: priced.collect(),
            multipliers: multipliers.into_iter().map(|it| it * self.unit()).collect(),
        })
    }

    /// Returns the limits that these sales reach, to within half a watt-hour.
    pub fn binding(&self, sales: &SupplierTable) -> Vec<Limit> {
        let limits = self.limits.iter().zip(self.excesses(sales));
        let reached = limits.filter(|(_, excess)| *excess > -NEGLIGIBLE_KWH);
        reached.map(|(limit, _)| *limit).collect()
    }

    pub fn limits(&self) -> &[Limit] {
        &self.limits
    }

    fn unit(&self) -> f64 {
        self.demand
            .iter()
            .fold(0.001, |most, it| it.kwh().max(most))
    }

    fn holds(&self, sales: &SupplierTable) -> bool {
        sales.iter().flatten().all(|sold| *sold >= 0.0) && self.excesses(sales).all(|it| it <= 0.0)
    }

    fn excesses(&self, sales: &SupplierTable) -> impl Iterator<Item = f64> {
        self.limits.iter().zip(&self.bounds).map(|(limit, bound)| {
            let term = |(slot, sign): (usize, i64)| sign as f64 * sales[slot][limit.supplier];
            limit.weights().map(term).sum::<f64>() - bound
        })
    }

    /// Returns the sales nearest to `start` that keep the limits, under these `weights`, and each
    /// limit's multiplier. Without `weights`, the limits may be broken, and the sales minimise the
    /// total excess instead. The unknowns are the changes from `start`, in units of the largest
    /// demand.
    fn solve(
        &self,
        start: &SupplierTable,
        weights: Option<&[f64]>,
    ) -> Result<(SupplierTable, Vec<f64>), NoPrices> {
        let (slots, width) = (self.demand.len(), self.suppliers);
        let unit = self.unit();
        let moves = slots * width;
        let gives = if weights.is_some() {
            0
        } else {
            self.limits.len()
        };
        let mut rows = SparseRows::default();
        for slot in 0..slots {
            rows.add((0..width).map(|it| (slot * width + it, 1.0)), 0.0);
        }
        for (index, (limit, excess)) in self.limits.iter().zip(self.excesses(start)).enumerate() {
            let own = limit
                .weights()
                .map(|(slot, sign)| (slot * width + limit.supplier, sign as f64));
            let give = (index < gives).then_some((moves + index, -1.0));
            // The bound is capped at what sales can reach, because a larger one would only spoil
            // the solver's scaling.
            let reach = limit
                .weights()
                .map(|(slot, _)| start[slot][limit.supplier].abs() / unit + 2.0);
            rows.add(own.chain(give), (-excess / unit).min(reach.sum()));
        }
        let floors = start.iter().flatten().map(|sold| sold / unit);
        for (unknown, floor) in floors.chain(vec![0.0; gives]).enumerate() {
            rows.add([(unknown, -1.0)], floor);
        }
        let mut squares = SparseRows::default();
        let heaviest = weights
            .into_iter()
            .flatten()
            .fold(0.0, |most, it| it.max(most));
        for unknown in 0..moves + gives {
            squares.add(
                weights.map(|it| (unknown, it[unknown % width] / heaviest)),
                0.0,
            );
        }
        let linear = [vec![0.0; moves], vec![1.0; gives]].concat();
        let cones = [
            ZeroConeT(slots),
            NonnegativeConeT(rows.bounds.len() - slots),
        ];
        let settings = DefaultSettings {
            verbose: false,
            tol_feas: ACCURACY,
            tol_gap_abs: ACCURACY,
            tol_gap_rel: ACCURACY,
            ..DefaultSettings::default()
        };
        let (squares, matrix) = (squares.matrix(linear.len()), rows.matrix(linear.len()));
        let mut solver =
            DefaultSolver::new(&squares, &linear, &matrix, &rows.bounds, &cones, settings)
                .map_err(|error| NoPrices::Unsolved(error.to_string()))?;
        solver.solve();
        let solution = solver.solution;
        if !matches!(
            solution.status,
            SolverStatus::Solved | SolverStatus::AlmostSolved
        ) {
            return Err(NoPrices::Unsolved(solution.status.to_string()));
        }
        let moved = |(from, by): (&Vec<f64>, &[f64])| {
            from.iter()
                .zip(by)
                .map(|(from, by)| from + by * unit)
                .collect()
        };
        Ok((
            start
                .iter()
                .zip(solution.x.chunks(width))
                .map(moved)
                .collect(),
            solution.z[slots..slots + self.limits.len()].to_vec(),
        ))
    }
}

/// A sparse matrix, built row by row, with each row's right-hand side.
#[derive(Default)]
struct SparseRows {
    rows: Vec<usize>,
    columns: Vec<usize>,
    values: Vec<f64>,
    bounds: Vec<f64>,
}

impl SparseRows {
    fn add(&mut self, entries: impl IntoIterator<Item = (usize, f64)>, bound: f64) {
        for (column, value) in entries {
            self.rows.push(self.bounds.len());
            self.columns.push(column);
            self.values.push(value);
        }
        self.bounds.push(bound);
    }

    fn matrix(&self, width: usize) -> CscMatrix {
        let (rows, columns) = (self.rows.clone(), self.columns.clone());
        CscMatrix::new_from_triplets(self.bounds.len(), width, rows, columns, self.values.clone())
    }
}
