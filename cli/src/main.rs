//! The `wattcommons` command: arguments and presentation. It has no rule of its own.

mod archive;
mod audit;
mod backup;
mod books;
mod bus;
mod call;
mod change;
mod chart;
mod corrections;
mod demo;
mod discharge;
mod doctor;
mod documents;
mod draft;
mod failure;
mod fetch;
mod files;
mod init;
mod invite;
mod invoice;
mod journal;
mod keys;
mod learn;
mod live;
mod output;
mod period;
mod progress;
mod records;
mod remote;
mod report;
mod run;
mod serve;
mod settle;
mod setup;
mod statement;
mod study;
mod token;
mod trade;

use std::process::ExitCode;

use anyhow::Result;
use clap::{Parser, Subcommand, ValueEnum};
use wattcommons_runtime::logs;

use output::Output;

/// Runs the market of a residential energy community: homes plan in private, an operator keeps a
/// signed journal, and settlement bills and audits from it.
#[derive(Parser)]
#[command(version, max_term_width = 100)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
    /// Print the result as one JSON value
    #[arg(long, global = true, help_heading = "Output")]
    json: bool,
    /// How logs are written to standard error. RUST_LOG sets their level
    #[arg(
        long,
        global = true,
        value_name = "FORMAT",
        default_value = "text",
        env = "WATTCOMMONS_LOG_FORMAT",
        help_heading = "Output"
    )]
    log_format: LogFormat,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum LogFormat {
    Text,
    Json,
}

#[derive(Subcommand)]
enum Command {
    /// Generate a community, then negotiate, settle and audit a week
    Demo(demo::Arguments),
    /// Write a community file, generated or around a meter file
    Init(init::Arguments),
    /// Host all three services and negotiate one or more days
    Run(run::Arguments),
    /// Buy a cut in load from the homes, or share out scarce capacity
    Call(call::Arguments),
    /// Grant a negotiated day's discharge permissions, from recorded prices and loads
    Discharge(discharge::Arguments),
    /// Take meter readings and issue bills
    Settle(settle::Arguments),
    /// Print members' statements for a billing period, in whole cents
    Statement(statement::Arguments),
    /// Add members to a live community, and print their invitations
    Invite(invite::Arguments),
    /// Join a community by an invitation, and run this home's agent and pages
    Home(live::home::Arguments),
    /// Learn a room's model from its temperatures
    Learn(learn::Arguments),
    /// Keep NATS's accounts in step with each community's members
    NatsAccounts(live::accounts::Arguments),
    /// List the changes to the books: what, when, by whom, and the figure before
    History(corrections::HistoryArguments),
    /// Undo an upload or another change
    Withdraw(corrections::WithdrawArguments),
    /// Bill days again at corrected prices
    Reprice(corrections::RepriceArguments),
    /// List what is missing, estimated or held, whatever its age
    Gaps(invoice::GapsArguments),
    /// Close a month, which makes its statements final
    Close(invoice::CloseArguments),
    /// Issue a period's invoices and bank files, with corrections of earlier periods
    Invoice(invoice::Arguments),
    /// List, save, mail and mark the issued documents
    #[command(subcommand)]
    Documents(documents::Command),
    /// Write the journals, the members' details and the documents to one zip
    Backup(backup::Arguments),
    /// Move a closed month's negotiations from the live store into a file
    Archive(archive::Arguments),
    /// Look for broken rules and for cheating
    Audit(audit::Arguments),
    /// Write a day or a period as one HTML file
    Report(report::Arguments),
    /// Serve the manager's, a member's and a home's pages from a data folder
    Serve(serve::Arguments),
    /// Export, verify or restore the journals
    #[command(subcommand)]
    Journal(journal::Command),
    /// Recompute a day's bills from an export alone
    Replay(settle::ReplayArguments),
    /// Print the operator's signed receipts that an agent has kept
    Receipts(journal::ReceiptsArguments),
    /// Compare rules on a community, by playing its day again and again
    #[command(subcommand)]
    Study(study::Command),
    /// Show what is read from a meter export
    Meters(files::MetersArguments),
    /// Show what is read from a price or weather file
    Series(files::SeriesArguments),
    /// Get days from a community's price and weather feeds
    Fetch(fetch::Arguments),
    /// Create and replace keys
    #[command(subcommand)]
    Keys(keys::Command),
    /// Enrol, list and remove members, and record their moves and meters
    #[command(subcommand)]
    Members(keys::MembersCommand),
    /// Enrol, list and remove the suppliers that answer tenders
    #[command(subcommand)]
    Suppliers(keys::SuppliersCommand),
    /// Issue and revoke members' tokens for the web pages
    #[command(subcommand)]
    Token(token::Command),
    /// Set a community up on this server, as systemd units with NATS and TLS
    Setup(setup::Arguments),
    /// Check an installation, and say how to mend each finding
    Doctor(doctor::Arguments),
    /// Run the market operator, which negotiates tomorrow every day
    Operator(live::operator::Arguments),
    /// Run the agent of one or more homes
    Agent(live::agent::Arguments),
    /// Run settlement, which copies the journal, takes readings, bills and audits
    Settlement(live::settlement::Arguments),
    /// Run a supplier, which answers the community's tenders
    Supplier(live::supplier::Arguments),
}

#[tokio::main]
async fn main() -> ExitCode {
    let arguments = Arguments::parse();
    let is_service = matches!(
        arguments.command,
        Command::Operator(_)
            | Command::Agent(_)
            | Command::Settlement(_)
            | Command::Supplier(_)
            | Command::Home(_)
            | Command::NatsAccounts(_)
    );
    let level = if is_service { "info" } else { "warn" };
    let json_logs = arguments.log_format == LogFormat::Json;
    // HiGHS warns of each time limit that it reaches, which its callers report in their own words.
    logs::start(&format!("{level},highs=error"), json_logs);
    // The HTTP client has no TLS provider of its own.
    #[expect(
        deprecated,
        reason = "async-nats links ring; a second provider is minutes of C"
    )]
    let _ = rustls::crypto::ring::default_provider().install_default();
    let result = execute(arguments.command, Output::new(arguments.json)).await;
    failure::report(result, json_logs)
}

async fn execute(command: Command, output: Output) -> Result<()> {
    match command {
        Command::Demo(arguments) => arguments.execute(output).await,
        Command::Init(arguments) => arguments.execute(output),
        Command::Run(arguments) => arguments.execute(output).await,
        Command::Call(arguments) => arguments.execute(output).await,
        Command::Discharge(arguments) => arguments.execute(output).await,
        Command::Settle(arguments) => arguments.execute(output),
        Command::Statement(arguments) => arguments.execute(output),
        Command::Invite(arguments) => arguments.execute(output),
        Command::Learn(arguments) => arguments.execute(output),
        Command::History(arguments) => arguments.execute(output),
        Command::Withdraw(arguments) => arguments.execute(output),
        Command::Reprice(arguments) => arguments.execute(output),
        Command::Gaps(arguments) => arguments.execute(output),
        Command::Close(arguments) => arguments.execute(output),
        Command::Invoice(arguments) => arguments.execute(output),
        Command::Documents(command) => command.execute(output),
        Command::Backup(arguments) => arguments.execute(output),
        Command::Archive(arguments) => arguments.execute(output),
        Command::Audit(arguments) => arguments.execute(output),
        Command::Report(arguments) => arguments.execute(output),
        Command::Serve(arguments) => arguments.execute(output).await,
        Command::Journal(command) => command.execute(output),
        Command::Replay(arguments) => arguments.execute(output),
        Command::Receipts(arguments) => arguments.execute(),
        Command::Study(command) => command.execute(output).await,
        Command::Meters(arguments) => arguments.execute(output),
        Command::Series(arguments) => arguments.execute(output),
        Command::Fetch(arguments) => arguments.execute(output),
        Command::Keys(command) => command.execute(output),
        Command::Members(command) => command.execute(output),
        Command::Suppliers(command) => command.execute(output),
        Command::Token(command) => command.execute(output),
        Command::Setup(arguments) => arguments.execute(output),
        Command::Doctor(arguments) => arguments.execute(output).await,
        Command::Operator(arguments) => arguments.execute().await,
        Command::Agent(arguments) => arguments.execute().await,
        Command::Settlement(arguments) => arguments.execute().await,
        Command::Supplier(arguments) => arguments.execute().await,
        Command::Home(arguments) => arguments.execute(output).await,
        Command::NatsAccounts(arguments) => arguments.execute().await,
    }
}

#[cfg(test)]
mod tests {
    use clap::CommandFactory;

    #[test]
    fn no_two_arguments_clash() {
        super::Arguments::command().debug_assert();
    }
}
