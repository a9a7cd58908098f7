//! The driver, over a link that is the test's own.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, anyhow};
use async_trait::async_trait;
use household_agent::{
    AgentStore, CommandOutput, Connection, DeviceLink, Driver, Equipment, LinkInput, ReportedValue,
};
use tokio::sync::{Notify, mpsc, watch};
use tokio::time::timeout;
use wattcommons_devices::control::{ControlState, DeviceCommand, Reason};
use wattcommons_devices::{Battery, Device};
use wattcommons_journal::{Disk, MemoryDisk, Store, StoreError, Write};
use wattcommons_runtime::{Metrics, WallClock};

use crate::script::{TOWN, id};

/// How long a test waits before it calls something stuck.
const STUCK: Duration = Duration::from_secs(30);

/// The far end of the link.
#[derive(Clone, Default)]
struct FarEnd {
    inputs: watch::Sender<Option<mpsc::Sender<LinkInput>>>,
    command: watch::Sender<DeviceCommand>,
    announcements: watch::Sender<u32>,
    /// Counts the keep-alives that the connection has sent.
    pings: watch::Sender<u64>,
    hang_up: Arc<Notify>,
}

#[async_trait]
impl DeviceLink for FarEnd {
    fn name(&self) -> &'static str {
        "the test"
    }

    async fn connect(&self) -> Result<Connection> {
        let ((sender, inputs), far) = (mpsc::channel(8), self.clone());
        self.inputs.send_replace(Some(sender));
        let traffic = async move {
            while timeout(Duration::from_millis(5), far.hang_up.notified())
                .await
                .is_err()
            {
                far.pings.send_modify(|pings| *pings += 1);
            }
            anyhow!("the test hung up")
        };
        Ok(Connection {
            inputs,
            output: Box::new(self.clone()),
            traffic: Box::pin(traffic),
        })
    }
}

#[async_trait]
impl CommandOutput for FarEnd {
    async fn announce(
        &mut self,
        present: &BTreeMap<String, ControlState>,
        _: &[String],
    ) -> Result<()> {
        assert!(present.keys().eq(["battery-1"]));
        self.announcements.send_modify(|count| *count += 1);
        Ok(())
    }

    async fn send(&mut self, states: &BTreeMap<String, ControlState>) -> Result<()> {
        self.command.send_replace(states["battery-1"].command);
        Ok(())
    }
}

impl FarEnd {
    fn drive(&self, store: Store) {
        let battery = Battery {
            capacity_kwh: 10.0,
            power_kw: 3.0,
            efficiency: 1.0,
            initial_kwh: 5.0,
            min_kwh: 0.0,
            wear_per_kwh: 0.0,
            sell_kwh: 0.0,
            discharge_kw: None,
            home_only: false,
            inverter: None,
        };
        let equipment = Equipment {
            time_zone: "UTC".into(),
            slot_minutes: 15,
            devices: vec![Device::Battery(battery)],
            labels: Vec::new(),
            link: Default::default(),
            limits: Default::default(),
        };
        let read = Box::new(move || Ok(equipment.clone()));
        let driver = Driver::new(
            Box::new(self.clone()),
            id("a"),
            read,
            AgentStore::new(store),
            WallClock::default(),
            &Metrics::new(TOWN),
        );
        tokio::spawn(driver.unwrap().run());
    }

    async fn send(&self, input: LinkInput) {
        let sender = self.inputs.borrow().clone().unwrap();
        sender.send(input).await.unwrap();
    }

    async fn report(&self, signal: &str, text: &str) {
        let value = ReportedValue {
            device: "battery-1".into(),
            signal: signal.into(),
            text: text.into(),
            is_replayed: false,
            source: "the test".into(),
        };
        self.send(LinkInput::Value(value)).await;
    }

    async fn expect(&self, kw: f64, reason: Reason) {
        until(&self.command, |it| {
            (it.power_kw, it.reason) == (Some(kw), reason)
        })
        .await;
    }
}

async fn until<T>(value: &watch::Sender<T>, holds: impl FnMut(&T) -> bool) {
    let mut value = value.subscribe();
    timeout(STUCK, value.wait_for(holds))
        .await
        .unwrap()
        .unwrap();
}

#[tokio::test(start_paused = true)]
async fn any_link_gets_the_same_rules_and_is_opened_again_after_a_loss() {
    let far = FarEnd::default();
    far.drive(Store::memory());
    far.expect(0.0, Reason::NoSensor).await;
    far.report("charge", "50").await;
    far.report("override", "on").await;
    far.expect(3.0, Reason::Override).await;
    far.report("charge", "100").await;
    far.expect(0.0, Reason::Limit).await;

    far.send(LinkInput::Restarted).await;
    until(&far.announcements, |count| *count == 2).await;
    far.hang_up.notify_one();
    until(&far.announcements, |count| *count == 3).await;
    far.report("charge", "50").await;
    far.expect(3.0, Reason::Override).await;
}

/// A disk whose syncs last until the connection has sent three more keep-alives.
struct SlowDisk {
    entries: MemoryDisk,
    pings: watch::Receiver<u64>,
    saw_pings: mpsc::Sender<bool>,
}

impl Disk for SlowDisk {
    fn range(&self, from: &str, to: &str) -> Result<Vec<Vec<u8>>, StoreError> {
        self.entries.range(from, to)
    }

    fn remove(&self, keys: Vec<std::ops::Range<String>>) -> Result<(), StoreError> {
        self.entries.remove(keys)
    }

    fn commit(&self, writes: Vec<Write>) -> Result<(), StoreError> {
        let (wanted, began) = (*self.pings.borrow() + 3, std::time::Instant::now());
        while *self.pings.borrow() < wanted && began.elapsed() < STUCK {
            std::thread::sleep(Duration::from_millis(1));
        }
        let _ = self.saw_pings.try_send(*self.pings.borrow() >= wanted);
        self.entries.commit(writes)
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn the_connection_is_kept_alive_while_the_disk_syncs() {
    let (far, (saw_pings, mut synced)) = (FarEnd::default(), mpsc::channel(1));
    let disk = SlowDisk {
        entries: MemoryDisk::default(),
        pings: far.pings.subscribe(),
        saw_pings,
    };
    far.drive(Store::on(Arc::new(disk), "slow"));
    assert_eq!(synced.recv().await, Some(true));
}
