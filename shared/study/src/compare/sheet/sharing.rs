//! The text and columns of the comparison on a retail tariff.

use wattcommons_feedback::count;
use wattcommons_model::sharing::AllocationKey;
use wattcommons_sheet::{Sheet, Table};

use super::{effort, names, of, search};
use crate::compare::DesignStudy;
use crate::comparison::DesignRow;
use crate::designs::{ComparedDesign, SharingDesign, SharingFigures};

impl DesignStudy {
    pub(super) fn add_sharing(&self, sheet: &mut Sheet, in_force: SharingDesign) {
        sheet.paragraph(format!(
            "The community has {} with their own suppliers, and its file says \"{}\". The cost is what all homes pay their suppliers and the grid, in {}. \"Covered\" is the self-sufficiency: the share of the homes' imports that neighbours supply. \"Pay more\" counts the homes whose bill is above their bill alone with their best plan, and \"At worst\" is the most for one.",
            count(self.households.len(), "home"),
            ComparedDesign::Sharing(in_force),
            self.currency
        ));
        self.add_outcomes(sheet);
        sheet.paragraph(self.assumptions(in_force));
        let fallback = "is the cheapest design's";
        sheet.paragraph(search(&self.optimum, self.improvement(), fallback));
        self.add_charts(sheet);

        sheet.heading("Effort, winners and losers");
        sheet.paragraph("A home wins or loses against being alone on its own controls, counting its bill and its own costs. A home is held at its own plan if it would otherwise pay more than alone. Messages are the questions to homes and their answers, without the certificate's.");
        let ran = self.ran();
        sheet.table(held(effort(names(Table::new("", "", &ran)))));
    }

    fn assumptions(&self, in_force: SharingDesign) -> String {
        let has_equal_shares = (self.results())
            .any(|it| matches!(it.0.design, ComparedDesign::Sharing(it) if it.equal_shares));
        let has_optimum = (self.results()).any(|it| it.0.design == ComparedDesign::Central);
        let notes = [
            (
                true,
                "On its own controls a battery may end the day emptier than it began, which no plan may, so those rows can cost less than a plan.",
            ),
            (
                has_equal_shares,
                "The file gives no shares, so the keys that need them give every home an equal one.",
            ),
            (
                in_force.key == AllocationKey::Reported,
                "No allocation has been reported, so \"pro-rata\" stands in for \"reported\".",
            ),
            (
                has_optimum,
                "The central optimum shares by \"pro-rata\" at the file's price, and promises no home its bill alone.",
            ),
            (
                self.charges_peak,
                "No cost or bill includes a charge on the month's peak. What a home adds to its own is among its own costs, as on a month's first day.",
            ),
            (
                self.optimum.lower_bound.is_none(),
                "No lower bound is proven.",
            ),
        ];
        let notes = notes.into_iter().filter(|it| it.0).map(|it| it.1);
        notes.collect::<Vec<_>>().join(" ")
    }
}

/// Adds the columns that say what sharing does for the homes.
pub(super) fn outcomes<'a, 'b>(table: Table<'a, &'b DesignRow>) -> Table<'a, &'b DesignRow> {
    let covered = shared(|it| it.self_sufficiency);
    let most = shared(|it| Some(it.most_above_alone));
    let worst = shared(|it| it.worst_off.as_ref().map(ToString::to_string));
    table
        .percent("self_sufficiency", "Covered", 1, covered)
        .count("above_alone", "Pay more", shared(|it| Some(it.above_alone)))
        .number("most_above_alone", "At worst", 2, most)
        .text("worst_off", "Home", |it| worst(it).unwrap_or_default())
}

/// Adds every column of sharing, for CSV.
pub(super) fn data<'a, 'b>(table: Table<'a, &'b DesignRow>) -> Table<'a, &'b DesignRow> {
    held(outcomes(table)).number("shared_kwh", "", 3, shared(|it| Some(it.shared_kwh)))
}

fn held<'a, 'b>(table: Table<'a, &'b DesignRow>) -> Table<'a, &'b DesignRow> {
    table.count("held", "Held", shared(|it| Some(it.held)))
}

fn shared<N>(cell: impl Fn(&SharingFigures) -> Option<N>) -> impl Fn(&&DesignRow) -> Option<N> {
    of(move |it| cell(it.sharing.as_ref()?))
}
