//! The payment rules of Parrado-Duque and others, and this project's proportional rule, as a home
//! evaluates them: in floating point and kWh. Bills are made elsewhere, in exact arithmetic, and
//! only under the rules that do not reward lying.

use serde::Serialize;
use wattcommons_model::Penalty;

use super::scenarios::{mean, quantile};

/// A payment rule. Each variant gives the cost of one slot, with metered energy `e`, declared
/// energy `ê`, price `π` and rate `α`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub enum PaymentRule {
    /// `πe + α · slope · max(|e|, |ê|) · |e − ê|`
    #[serde(rename = "proportional")]
    Proportional,
    /// `πe`
    C1,
    /// `πe + α(e − ê)`
    C2,
    /// `−π(e − α(ê − e))`
    C3,
    /// `πê + α(e − ê)²`
    C4,
    /// `πe + α(e − ê)²`
    C5,
    /// `πe + α|e − ê|`
    C6,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Payment {
    pub rule: PaymentRule,
    /// The rule's rate `α`, which is never negative.
    pub rate: f64,
}

/// A slot's price for each kWh, and the tariff's slope for each kWh².
#[derive(Clone, Copy, Debug)]
pub struct SlotPrice {
    pub price: f64,
    pub slope: f64,
}

/// The precision to which the best declaration under the proportional rule is found: a twentieth of
/// a watt-hour, in kWh.
const DECLARATION_PRECISION_KWH: f64 = 5e-5;

impl PaymentRule {
    pub const ALL: [Self; 7] = [
        Self::Proportional,
        Self::C1,
        Self::C2,
        Self::C3,
        Self::C4,
        Self::C5,
        Self::C6,
    ];

    /// Returns the rule's label, made of its number in the paper and its name in a community file,
    /// where it has them.
    pub fn name(self) -> &'static str {
        match self {
            Self::Proportional => "proportional",
            Self::C1 => "C1 none",
            Self::C2 => "C2",
            Self::C3 => "C3",
            Self::C4 => "C4",
            Self::C5 => "C5 quadratic",
            Self::C6 => "C6 absolute",
        }
    }

    /// Whether a home that knows its load pays least by declaring something else.
    pub fn invites_lying(self) -> bool {
        matches!(self, Self::C2 | Self::C3 | Self::C4)
    }

    /// Describes the result of [`Payment::best_declaration`] in words, for a price above zero.
    pub fn best_in_words(self) -> &'static str {
        match self {
            Self::Proportional => "near the mean",
            Self::C1 => "any",
            Self::C2 => "the upper limit",
            Self::C3 => "zero",
            Self::C4 => "mean − π/2α",
            Self::C5 => "the mean",
            Self::C6 => "the median",
        }
    }
}

impl From<Penalty> for Payment {
    fn from(penalty: Penalty) -> Self {
        let (rule, rate) = match penalty {
            Penalty::Proportional(rate) => (PaymentRule::Proportional, rate),
            Penalty::Quadratic(rate) => (PaymentRule::C5, rate),
            Penalty::Absolute(rate) => (PaymentRule::C6, rate),
            Penalty::None => return Self::NONE,
        };
        Self {
            rule,
            rate: rate.to_f64(),
        }
    }
}

impl Payment {
    pub const NONE: Self = Self {
        rule: PaymentRule::C1,
        rate: 0.0,
    };

    /// Returns one slot's payment for energy and penalty.
    pub fn cost(self, SlotPrice { price, slope }: SlotPrice, metered: f64, declared: f64) -> f64 {
        let (rate, gap) = (self.rate, metered - declared);
        match self.rule {
            PaymentRule::Proportional => {
                price * metered + rate * slope * metered.abs().max(declared.abs()) * gap.abs()
            }
            PaymentRule::C1 => price * metered,
            PaymentRule::C2 => price * metered + rate * gap,
            PaymentRule::C3 => -price * (metered + rate * gap),
            PaymentRule::C4 => price * declared + rate * gap * gap,
            PaymentRule::C5 => price * metered + rate * gap * gap,
            PaymentRule::C6 => price * metered + rate * gap.abs(),
        }
    }

    /// Returns the declaration from `least` to `most` that costs least on average, when the meter
    /// will read `planned` plus one of the `errors`. `errors` must be in rising order and not
    /// empty. Where every declaration costs the same, the result is the mean reading.
    pub fn best_declaration(
        self,
        slot: SlotPrice,
        planned: f64,
        errors: &[f64],
        (least, most): (f64, f64),
    ) -> f64 {
        let expected = planned + mean(errors.iter().copied());
        // This closure gives the best declaration when the cost changes by a constant `per_kwh` for
        // each kWh declared.
        let corner = |per_kwh: f64| match per_kwh {
            0.0 => expected,
            0.0.. => least,
            _ => most,
        };
        let best = match self.rule {
            PaymentRule::C2 => corner(-self.rate),
            PaymentRule::C3 => corner(slot.price * self.rate),
            PaymentRule::C4 if self.rate == 0.0 => corner(slot.price),
            PaymentRule::C4 => expected - slot.price / (2.0 * self.rate),
            PaymentRule::C6 if self.rate > 0.0 => planned + quantile(errors, 0.5),
            PaymentRule::Proportional if self.rate * slot.slope > 0.0 => {
                proportional(planned, errors)
            }
            PaymentRule::Proportional | PaymentRule::C1 | PaymentRule::C5 | PaymentRule::C6 => {
                expected
            }
        };
        best.clamp(least, most)
    }

    /// Returns the planned loads near which the expected cost changes its shape, when the
    /// declaration can still be chosen to suit the load.
    pub(super) fn bends_before_declaring(
        self,
        slot: SlotPrice,
        errors: &[f64],
        limits: (f64, f64),
    ) -> Vec<f64> {
        match self.rule {
            PaymentRule::C4 if self.rate > 0.0 => {
                let shortfall = slot.price / (2.0 * self.rate);
                vec![limits.0 + shortfall, limits.1 + shortfall]
            }
            PaymentRule::Proportional => {
                let width = errors[errors.len() - 1] - errors[0];
                let widths = [-4.0, -1.0, -0.3, -0.1, 0.0, 0.1, 0.3, 1.0, 4.0];
                widths.map(|widths| widths * width).to_vec()
            }
            _ => Vec::new(),
        }
    }

    /// Returns the planned loads near which the expected cost changes its shape, when the
    /// declaration is fixed at `declared`.
    pub(super) fn bends_after_declaring(self, declared: f64, errors: &[f64]) -> Vec<f64> {
        let meeting = |load: f64, shares: &[f64]| -> Vec<f64> {
            let planned = |share: &f64| load - quantile(errors, *share);
            shares.iter().map(planned).collect()
        };
        let shares = [0.0, 0.05, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.97, 1.0];
        match self.rule {
            PaymentRule::C6 => meeting(declared, &shares),
            PaymentRule::Proportional => [
                meeting(declared, &shares),
                meeting(-declared, &[0.0, 0.5, 1.0]),
            ]
            .concat(),
            _ => Vec::new(),
        }
    }
}

/// Returns the best declaration under the proportional rule. The cost is convex in the declaration,
/// so bisection finds where its derivative turns positive.
fn proportional(planned: f64, errors: &[f64]) -> f64 {
    let (mut low, mut high) = (planned + errors[0], planned + errors[errors.len() - 1]);
    while high - low > DECLARATION_PRECISION_KWH {
        let declared = (low + high) / 2.0;
        let derivative = |error: &f64| {
            let metered = planned + error;
            if declared.abs() > metered.abs() {
                2.0 * declared - metered
            } else {
                metered.copysign(declared - metered)
            }
        };
        if errors.iter().map(derivative).sum::<f64>() > 0.0 {
            high = declared;
        } else {
            low = declared;
        }
    }
    (low + high) / 2.0
}
