//! What a member's file says of a device beside its physics: its lasting id, its name, and how it is reached.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::Device;

/// The entities through which a device or a home is reached, by their part, such as `temperature`.
pub type LinkTable = BTreeMap<String, String>;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct DeviceLabel {
    pub id: Option<String>,
    pub name: Option<String>,
    pub link: LinkTable,
    /// Whether the agent learns a room's model from its temperatures.
    pub learns: bool,
}

/// Gives each device its id. Those with none of their own are `thermal-1`, `ev-1`, `thermal-2` and so on. Each
/// kind is counted separately, so that adding a car renames no heater.
pub fn named<'a>(
    devices: &'a [Device],
    labels: &'a [DeviceLabel],
) -> impl Iterator<Item = (String, &'a Device)> {
    let own = |at: usize| labels.get(at).and_then(|it| it.id.clone());
    devices.iter().enumerate().map(move |(position, device)| {
        let counted =
            (0..=position).filter(|at| devices[*at].kind() == device.kind() && own(*at).is_none());
        (
            own(position).unwrap_or_else(|| format!("{}-{}", device.kind(), counted.count())),
            device,
        )
    })
}
