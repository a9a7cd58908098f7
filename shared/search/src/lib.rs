//! How the operator chooses prices: to prove a bound on the cost, or to clear a market. A search
//! sees only what homes answer, and knows nothing of their devices.

pub mod certificate;
pub mod clearing;
