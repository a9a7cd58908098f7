//! A community file, and the terms and homes that it gives for a date.

mod generation;
mod load;
mod measured;
mod past_devices;

use std::path::{Path, PathBuf};
use std::sync::{Once, OnceLock};

use jiff::civil::Date;
use wattcommons_devices::Home;
use wattcommons_devices::control::HomeLimits;
use wattcommons_devices::{DeviceLabel, LinkTable};
use wattcommons_feeds::{FeedCache, FeedUse};
use wattcommons_formats::Quantity;
use wattcommons_invoicing::InvoicingSettings;
use wattcommons_model::tender::Supplier;
use wattcommons_model::{Day, HouseholdId, Terms, Wh, add_load, limits, subtract_load};

use crate::calendar::Calendar;
use crate::device::DeviceInputs;
use crate::discharge::{DischargeConfig, WrittenDischarge};
use crate::document::{Document, TablePosition, unreadable};
use crate::doubts;
use crate::error::InputError;
use crate::feeds::{FetchedDays, UsedFallback, check_feeds};
use crate::forecasts::Forecasts;
use crate::household::{Households, ListedMember, WrittenHousehold, too_many};
use crate::known::LiveInputs;
use crate::series::{SeriesFiles, WrittenSeries};
use crate::table::{TomlTable, TomlValue};
use crate::tender::{TenderInput, WrittenSuppliers, WrittenTender};
use crate::terms::WrittenTerms;
pub use load::RecordedHome;
pub use measured::HomeSeries;
use past_devices::Equipped;

/// A loaded community file. The files that it names are read once, when first needed, so it must be
/// loaded again to see changes.
#[derive(Debug)]
pub struct Community {
    name: String,
    top: TablePosition,
    calendar: Calendar,
    terms: WrittenTerms,
    discharge: Option<WrittenDischarge>,
    outdoor_c: Option<WrittenSeries>,
    series_files: SeriesFiles,
    forecasts: Forecasts,
    /// The `[[household]]` tables in the community file itself, without those of the households
    /// file.
    own_households: Households,
    households_path: Option<PathBuf>,
    all_households: OnceLock<Result<Households, InputError>>,
    tender: Option<WrittenTender>,
    suppliers: WrittenSuppliers,
    /// A mistake in `[invoicing]` stops only the invoices, and no market.
    invoicing: Result<Option<InvoicingSettings>, InputError>,
    /// Each kind of warning is given once: of absent meters, of the tariff and of devices.
    warned: [Once; 3],
}

const KEYS: &[&str] = &[
    "name",
    "time_zone",
    "currency",
    "slot_minutes",
    "holidays",
    "loads",
    "history",
    "history_includes_devices",
    "generation",
    "generation_history",
    "outdoor_c",
    "irradiance",
    "location",
    "households",
    "household",
    "suppliers",
    "supplier",
    "tender",
    "tariff",
    "market",
    "sharing",
    "contract",
    "settlement",
    "discharge",
    "feed_cache",
    "invoicing",
];
const DEFAULT_SLOT_MINUTES: u32 = 15;

impl Community {
    /// Reads the community file, but none of the files that it names.
    pub fn load(path: &Path) -> Result<Self, InputError> {
        let document = Document::read(path)?.with_feeds();
        let community = document.parse(|top| Self::read(top.with_keys(KEYS)?))?;
        check_feeds(&community.feeds(), community.currency())?;
        Ok(community)
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    pub fn time_zone(&self) -> &str {
        self.calendar.zone_name()
    }

    pub fn day(&self, date: Date) -> Result<Day, InputError> {
        self.calendar
            .day(date)
            .map_err(|invalid| self.top.invalid(invalid))
    }

    pub fn terms(&self, date: Date) -> Result<Terms, InputError> {
        let terms = self.terms.on(&self.day(date)?, &self.series_files)?;
        self.warned[1].call_once(|| doubts::warn(self.terms.doubts(&terms)));
        Ok(terms)
    }

    /// Returns each place at which the file names a feed.
    pub fn feeds(&self) -> Vec<FeedUse> {
        self.top.document.feeds()
    }

    pub fn feed_cache(&self) -> &FeedCache {
        &self.series_files.fetched.cache
    }

    /// Returns the fallbacks that stand in for feeds on a date, each once.
    pub fn fallbacks(&self, date: Date) -> Result<Vec<UsedFallback>, InputError> {
        let (day, mut used) = (self.day(date)?, Vec::new());
        for named in self.feeds() {
            let fallback = self.series_files.fetched.fallback(&named, &day)?;
            used.extend(fallback.filter(|it| !used.contains(it)));
        }
        Ok(used)
    }

    /// Refuses a share, a factor or a contract for a home that is not among `homes`, which should hold
    /// former members too.
    pub fn check_named_homes<'a>(
        &self,
        homes: impl IntoIterator<Item = &'a HouseholdId>,
    ) -> Result<(), InputError> {
        let sharing = self.terms.sharing();
        sharing.map_or(Ok(()), |it| it.check_homes(&homes.into_iter().collect()))
    }

    pub fn is_retail(&self) -> bool {
        self.terms.sharing().is_some()
    }

    pub fn has_discharge(&self) -> bool {
        self.discharge.is_some()
    }

    pub fn discharge(&self) -> Result<DischargeConfig<'_>, InputError> {
        let written = self.discharge.as_ref().ok_or_else(|| {
            self.top
                .fault("[discharge] is missing: add it, with the series `price` and `load_kw`")
        })?;
        Ok(written.with(&self.series_files, &self.calendar))
    }

    pub fn invoicing(&self) -> Result<InvoicingSettings, InputError> {
        self.invoicing.clone()?.ok_or_else(|| {
            self.top.fault("[invoicing] is missing: add it, with the community's `name`, `address`, `iban`, `vat_id` and `vat_percent`")
        })
    }

    pub fn currency(&self) -> Option<&str> {
        self.terms.currency.as_deref()
    }

    /// The temperature at each slot's start, if the file has `outdoor_c`.
    pub fn outdoor_c(&self, date: Date) -> Result<Option<Vec<f64>>, InputError> {
        let (day, series) = (self.day(date)?, self.outdoor_c.as_ref());
        series
            .map(|series| series.on(&day, &self.series_files))
            .transpose()
    }

    /// Returns the first date in `loads` or `history` whose terms and homes can be read. If there
    /// is none, the first date of all is returned, so that the caller runs into its error. Returns
    /// `None` if there are no such files.
    pub fn first_date(&self) -> Result<Option<Date>, InputError> {
        let Some(files) = &self.forecasts.loads else {
            return Ok(None);
        };
        let Some((first, last)) = files.dates(&self.calendar)? else {
            return Ok(None);
        };
        let dates = std::iter::successors(Some(first), |date| date.tomorrow().ok());
        // `history` also forecasts the day after its last.
        let mut dates = dates.take_while(|date| date.yesterday().is_ok_and(|date| date <= last));
        let is_whole = |date: &Date| {
            self.is_history_begun(*date) == Ok(true)
                && self.terms(*date).is_ok()
                && self.build_homes(*date, true).is_ok()
        };
        Ok(dates.find(is_whole).or(Some(first)))
    }

    /// Everyone with a `[[household]]` table, or with rows in `loads` or `history`, by id.
    pub fn members(&self) -> Result<Vec<ListedMember>, InputError> {
        let members = self.own_members()?;
        if members.is_empty() {
            return Err(self.top.fault(
                "the community has no households: name a `loads` file, or add a [[household]] table",
            ));
        }
        self.check_named_homes(members.iter().map(|member| &member.id))?;
        Ok(members)
    }

    /// The same, for a community that may have further members, or all of them, in its books.
    pub fn own_members(&self) -> Result<Vec<ListedMember>, InputError> {
        let households = self.households()?;
        let mut members: Vec<_> = households.iter().map(|it| it.member.clone()).collect();
        if let Some(files) = &self.forecasts.loads {
            for meter in files.meters(&self.calendar)?.keys() {
                if !households.claims(meter) {
                    members.push(ListedMember::metered(meter.parse().map_err(|invalid| {
                        files.key().fault(format_args!(
                            "names {meter:?}, but a household's {invalid}: rename it, or list it in a home's `meters`"
                        ))
                    })?));
                }
            }
        }
        if members.len() > limits::HOUSEHOLDS {
            return Err(self.top.fault(too_many()));
        }
        members.sort_by(|a, b| a.id.cmp(&b.id));
        Ok(members)
    }

    /// The members on a date as they declare themselves, with any `lie` applied.
    pub fn homes(&self, date: Date) -> Result<Vec<Home>, InputError> {
        self.all_declared(self.honest_homes(date)?, date)
    }

    /// Works like [`Self::homes`] with no warning of a plain forecast, since the homes' agents may know more.
    pub fn checked_homes(&self, date: Date) -> Result<Vec<Home>, InputError> {
        self.all_declared(self.build_homes(date, true)?, date)
    }

    fn all_declared(&self, homes: Vec<Home>, date: Date) -> Result<Vec<Home>, InputError> {
        let day = self.day(date)?;
        homes
            .into_iter()
            .map(|home| self.declared(home, &day))
            .collect()
    }

    /// Returns one of [`Self::homes`]. Missing or invalid data of other homes causes no error.
    pub fn home(&self, id: &HouseholdId, date: Date) -> Result<Home, InputError> {
        self.home_knowing(id, date, LiveInputs::default())
    }

    /// Works like [`Self::home`], but also uses what the home's live agent knows: the announced
    /// weather, its past plans and its settled readings.
    pub fn home_knowing(
        &self,
        id: &HouseholdId,
        date: Date,
        known: LiveInputs<'_>,
    ) -> Result<Home, InputError> {
        let (day, households) = (self.day(date)?, self.households()?);
        let member = match households.get(id) {
            Some(household) if !household.member.belongs_on(date) => {
                return Err(household.place.fault(format_args!(
                    "it is not a member on {date}: check `joins` and `leaves`"
                )));
            }
            Some(household) => household.member.clone(),
            None if !households.claims(id.as_str()) && self.has_load(id.as_str())? => {
                ListedMember::metered(id.clone())
            }
            None => {
                return Err(self.top.fault(format_args!(
                    "there is no household {:?}: check the id, or add a [[household]] table for it",
                    id.as_str()
                )));
            }
        };
        self.declared(self.build_home(&member, &day, known)?, &day)
    }

    /// A home's devices, with zero for each series. It needs no weather and no meter file.
    pub fn bare_devices(
        &self,
        id: &HouseholdId,
        day: &Day,
    ) -> Result<Vec<wattcommons_devices::Device>, InputError> {
        let household = self.households()?.get(id);
        let devices = household.iter().flat_map(|household| &household.devices);
        devices
            .map(|device| device.bare(day, &self.series_files.holidays))
            .collect()
    }

    /// Returns the labels of a home's devices, and the home's own link.
    pub fn labels(&self, id: &HouseholdId) -> Result<(Vec<DeviceLabel>, LinkTable), InputError> {
        let household = self.households()?.get(id);
        Ok(household
            .map(|it| (it.labels.clone(), it.link.clone()))
            .unwrap_or_default())
    }

    /// Returns the limits that a home's table sets for all of its devices.
    pub fn home_limits(&self, id: &HouseholdId) -> Result<HomeLimits, InputError> {
        let household = self.households()?.get(id);
        household.map_or(Ok(HomeLimits::default()), |it| it.limits())
    }

    /// Returns the members on a date as they really are, with no `lie` applied.
    pub fn honest_homes(&self, date: Date) -> Result<Vec<Home>, InputError> {
        self.build_homes(date, false)
    }

    fn build_homes(&self, date: Date, is_check: bool) -> Result<Vec<Home>, InputError> {
        let known = LiveInputs {
            is_check,
            ..LiveInputs::default()
        };
        let (day, mut members) = (self.day(date)?, self.members()?);
        self.check_generation_has_homes()?;
        members.retain(|member| member.belongs_on(date));
        self.warned[0].call_once(|| self.warn_of_absent_meters(&members));
        if members.is_empty() {
            return Err(self.top.fault(format_args!(
                "no household is a member on {date}: check `joins` and `leaves`"
            )));
        }
        members
            .iter()
            .map(|member| self.build_home(member, &day, known))
            .collect()
    }

    /// A home's load less its generation, if the meter files cover it. The households file is
    /// private and is not read, so only `meters` that stand in the community file count.
    pub fn forecast(&self, id: &HouseholdId, date: Date) -> Option<Vec<Wh>> {
        let (day, household) = (self.day(date).ok()?, self.own_households.get(id));
        let member = match household {
            Some(household) => household.member.clone(),
            None => ListedMember::metered(id.clone()),
        };
        if !self.is_own_history_begun(&member, &day).ok()? {
            return None;
        }
        let known = LiveInputs::default();
        let generation = self.generation((&member, household), &day, known).ok()?;
        let home = Equipped {
            member: &member,
            household,
            day: &day,
            known,
            generation: generation.as_deref(),
            is_generation_planned: false,
            home: None,
        };
        let load = self.inflexible_load(&home).ok()?;
        let covered = load.is_some() || (self.forecasts.loads.is_none() && generation.is_some());
        covered.then(|| net(load, generation.as_deref(), &day))
    }

    /// The tender for these homes' forecasts, if the file has `[tender]`.
    pub fn tender<'a>(
        &self,
        date: Date,
        homes: impl IntoIterator<Item = &'a HouseholdId>,
    ) -> Result<Option<TenderInput>, InputError> {
        let Some(tender) = &self.tender else {
            return Ok(None);
        };
        let terms = self.terms(date)?;
        let mut unknown = Vec::new();
        let forecast = |id: &'a HouseholdId| {
            self.forecast(id, date).unwrap_or_else(|| {
                unknown.push(id.as_str());
                vec![Wh(0); terms.day.slots()]
            })
        };
        let forecasts: Vec<_> = homes.into_iter().map(forecast).collect();
        if let (Some(loads), [first, ..]) = (&self.forecasts.loads, &unknown[..]) {
            let warning = loads.key().fault(format_args!(
                "gives the tender of {date} no forecast for {} of the homes, such as {first:?}: add their rows, or list their `meters` in this file",
                unknown.len()
            ));
            tracing::warn!("{warning}");
        }
        tender.on(&terms, &forecasts, &self.series_files).map(Some)
    }

    pub fn supplier_ids(&self) -> Result<Vec<HouseholdId>, InputError> {
        self.suppliers.ids()
    }

    /// Returns the day's suppliers, in order of id.
    pub fn suppliers(&self, day: &Day) -> Result<Vec<Supplier>, InputError> {
        let suppliers = self.suppliers.on(day, None, &self.series_files)?;
        self.tender
            .iter()
            .try_for_each(|it| it.check_leader(&suppliers))?;
        Ok(suppliers)
    }

    /// Returns one of [`Self::suppliers`], for a tender in `currency`. Gaps in other suppliers'
    /// series cause no error.
    pub fn supplier(
        &self,
        id: &HouseholdId,
        day: &Day,
        currency: &str,
    ) -> Result<Supplier, InputError> {
        if self.terms.currency.as_deref() != Some(currency) {
            return Err(self.top.key("currency").fault(format_args!(
                "must be {currency:?}, as in the tender: set it, and give the costs in it"
            )));
        }
        let found = self.suppliers.on(day, Some(id), &self.series_files)?.pop();
        found.ok_or_else(|| {
            self.top.fault(format_args!(
                "there is no supplier {:?}: check the id, or add a [[supplier]] table for it",
                id.as_str()
            ))
        })
    }

    fn read(top: TomlTable<'_>) -> Result<Self, InputError> {
        let written = top.need("name", "\"Elm Street\"")?;
        let name = written.text()?;
        if name.parse::<HouseholdId>().is_err() {
            return Err(written.expected(format_args!(
                "1 to {} printable characters, with no space at either end",
                limits::ID_CHARS
            )));
        }
        let calendar = Calendar::new(
            top.need("time_zone", "\"Europe/Madrid\"")?.text()?,
            top.optional("slot_minutes", TomlValue::whole)?
                .unwrap_or(DEFAULT_SLOT_MINUTES),
        )
        .map_err(|invalid| top.place.invalid(invalid))?;
        let terms = WrittenTerms::read(&top)?;
        let mut own_households = Households::default();
        own_households.read(&top)?;
        Ok(Self {
            name: name.to_owned(),
            series_files: SeriesFiles::new(
                calendar.zone().clone(),
                terms.currency.clone(),
                top.optional("holidays", TomlValue::holidays)?
                    .unwrap_or_default(),
                FetchedDays::read(&top)?,
            ),
            calendar,
            terms,
            discharge: top.optional("discharge", WrittenDischarge::read)?,
            outdoor_c: top.optional("outdoor_c", |it| {
                WrittenSeries::read(it, Quantity::Temperature)
            })?,
            forecasts: Forecasts::read(&top, &own_households.names())?,
            own_households,
            households_path: top.optional("households", TomlValue::path)?,
            all_households: OnceLock::new(),
            tender: top.optional("tender", WrittenTender::read)?,
            suppliers: WrittenSuppliers::read(&top)?,
            invoicing: top.optional("invoicing", crate::invoicing::read),
            warned: [const { Once::new() }; 3],
            top: top.place,
        })
    }

    fn households(&self) -> Result<&Households, InputError> {
        let Some(path) = &self.households_path else {
            return Ok(&self.own_households);
        };
        let households = self.all_households.get_or_init(|| {
            if let Err(error) = path.metadata() {
                let (key, problem) = (self.top.key("households"), unreadable(&error));
                return Err(key.fault(format_args!("names {}, which {problem}", path.display())));
            }
            let mut households = self.own_households.clone();
            Document::read(path)?.parse(|top| households.read(&top.with_keys(&["household"])?))?;
            Ok(households)
        });
        households.as_ref().map_err(InputError::clone)
    }

    fn has_load(&self, meter: &str) -> Result<bool, InputError> {
        match &self.forecasts.loads {
            Some(files) => Ok(files.meters(&self.calendar)?.contains_key(meter)),
            None => Ok(false),
        }
    }

    /// Refuses a meter in `generation` that belongs to no home, because its panels would silently
    /// drop out of the plan.
    fn check_generation_has_homes(&self) -> Result<(), InputError> {
        let Some(files) = &self.forecasts.generation else {
            return Ok(());
        };
        for meter in files.meters(&self.calendar)?.keys() {
            if !self.households()?.claims(meter) && !self.has_load(meter)? {
                return Err(files.key().fault(format_args!(
                    "names {meter:?}, which is no household: list it in a home's `meters`, or add a [[household]] table for it"
                )));
            }
        }
        Ok(())
    }

    /// Warns of listed meters that have no rows. Such a meter is allowed, since it may be new, but
    /// it is more often a mistyped id.
    fn warn_of_absent_meters(&self, members: &[ListedMember]) {
        let Some(loads) = &self.forecasts.loads else {
            return;
        };
        let has_rows = |meter: &str| {
            let files = [Some(loads), self.forecasts.generation.as_ref()];
            let mut read = files
                .into_iter()
                .flatten()
                .flat_map(|it| it.meters(&self.calendar));
            read.any(|meters| meters.contains_key(meter))
        };
        let absent: Vec<_> = members
            .iter()
            .filter(|member| !has_rows(member.id.as_str()))
            .flat_map(|member| &member.meters)
            .filter(|meter| !has_rows(meter))
            .collect();
        if !absent.is_empty() {
            let warning = loads.key().fault(format_args!(
                "has no rows for {} of the meters, which count as zero: check ids such as {:?}",
                absent.len(),
                &absent[..absent.len().min(5)]
            ));
            tracing::warn!("{warning}");
        }
    }

    fn build_home(
        &self,
        member: &ListedMember,
        day: &Day,
        known: LiveInputs<'_>,
    ) -> Result<Home, InputError> {
        let household = self.households()?.get(&member.id);
        let generation = self.generation((member, household), day, known)?;
        self.assemble(member, day, generation.as_deref(), known, |home| {
            self.inflexible_load(home)
        })
    }

    /// Puts a home together from its generation, its devices, and the load that `load` finds for it.
    fn assemble(
        &self,
        member: &ListedMember,
        day: &Day,
        generation: Option<&[Wh]>,
        known: LiveInputs<'_>,
        load: impl FnOnce(&Equipped<'_>) -> Result<Option<Vec<Wh>>, InputError>,
    ) -> Result<Home, InputError> {
        let mut home = Home {
            id: member.id.clone(),
            base: vec![Wh(0); day.slots()],
            devices: Vec::new(),
            connection_kw: None,
            export_kw: None,
            uncertainty: Default::default(),
            discloses: Vec::new(),
            labels: Vec::new(),
        };
        let households = self.households()?;
        self.warned[2]
            .call_once(|| doubts::warn(households.iter().flat_map(|it| it.doubts.clone())));
        let household = households.get(&member.id);
        let taken_over = household.map(|it| self.equip(&mut home, it, generation, day, known));
        let taken_over = taken_over.transpose()?.flatten();
        let load = load(&Equipped {
            member,
            household,
            day,
            known,
            generation,
            is_generation_planned: taken_over.is_some(),
            home: Some(&home),
        })?;
        home.base = net(load, generation, day);
        add_load(&mut home.base, &taken_over.unwrap_or_default());
        let place = household.map_or(&self.top, |household| &household.place);
        home.check(day).map_err(|invalid| place.invalid(invalid))?;
        Ok(home)
    }

    /// Gives the home its devices, and returns the generation that one of them took over.
    fn equip(
        &self,
        home: &mut Home,
        household: &WrittenHousehold,
        generation: Option<&[Wh]>,
        day: &Day,
        known: LiveInputs<'_>,
    ) -> Result<Option<Vec<Wh>>, InputError> {
        home.connection_kw = household.connection_kw;
        home.export_kw = household.export_kw;
        home.uncertainty = household.uncertainty;
        home.discloses.clone_from(&household.discloses);
        home.labels.clone_from(&household.labels);
        // An inverter draws a little at night, and that stays in the base load.
        let produced: Option<Vec<_>> =
            generation.map(|rows| rows.iter().map(|it| Wh(0).max(*it)).collect());
        let mut around = DeviceInputs {
            day,
            files: &self.series_files,
            outdoor_c: self.outdoor_c.as_ref(),
            announced_c: known.outdoor_c,
            generation: produced.clone(),
        };
        for device in &household.devices {
            home.devices.push(device.on(&mut around)?);
        }
        home.share_inverters(day);
        Ok(produced.filter(|_| around.generation.is_none()))
    }

    fn declared(&self, mut home: Home, day: &Day) -> Result<Home, InputError> {
        if let Some(household) = self.households()?.get(&home.id)
            && let Some(lie) = household.lie
        {
            lie.apply(day, &mut home);
            if !home.base.iter().all(|energy| energy.within_limit()) {
                return Err(household.place.key("lie").fault(format_args!(
                    "takes a slot past {} kWh: lower its `factor`",
                    limits::SLOT_ENERGY.kwh()
                )));
            }
        }
        Ok(home)
    }
}

fn net(load: Option<Vec<Wh>>, generation: Option<&[Wh]>, day: &Day) -> Vec<Wh> {
    let mut net = load.unwrap_or_else(|| vec![Wh(0); day.slots()]);
    subtract_load(&mut net, generation.unwrap_or_default());
    net
}
