//! A test bench that joins the market's rules, the operator's solver and the suppliers' answers,
//! with no bus between them.

use std::collections::BTreeMap;

use jiff::Timestamp;
use jiff::civil::date;
use market_operator::solve_tender;
use wattcommons_market::{Breach, ClosedTrade, Market, SolverTask};
use wattcommons_model::tender::{Capacity, Supplier, SupplierCosts, TenderDesign, TenderTerms};
use wattcommons_model::{Day, Money, Rate, Wh};
use wattcommons_protocol::{
    Bid, Head, MESSAGE_VERSION, MarketEvent, Party, Signer, Solution, TenderBid, TenderQuestion,
    TenderSolution, TradeAsk, TradeEvent, TradeNotice, TradeQuestion, TradeRequest, TradeTerms,
};

type Answer = Box<dyn Fn(&str, &TenderQuestion, TenderBid) -> Option<TenderBid>>;

pub struct Bench {
    pub terms: TenderTerms,
    pub suppliers: Vec<Supplier>,
    /// Turns a supplier's honest bid into what it sends.
    pub answer: Answer,
    pub tamper: Box<dyn Fn(&mut TenderSolution)>,
    pub market: Market,
    /// The records so far, as text.
    pub journal: String,
    pub solutions: Vec<TenderSolution>,
    pub notices: Vec<TradeNotice>,
    pub operator: Signer,
    head: Head,
}

pub fn rate(value: f64) -> Rate {
    Rate::from_f64(value).unwrap()
}

impl Bench {
    /// The paper's three suppliers without limits, and five homes that take 15 kWh in each hour.
    pub fn new(design: TenderDesign) -> Self {
        let supplier = |(id, a, b, c): (&str, f64, f64, f64)| Supplier {
            id: id.parse().unwrap(),
            costs: SupplierCosts {
                quadratic: rate(a),
                linear: vec![rate(b); 24],
            },
            fixed_cost: Money::from_f64(c).unwrap(),
            capacity: Capacity::default(),
            discloses_costs: true,
        };
        let suppliers = [
            ("g1", 0.1, 0.2, 0.0),
            ("g2", 0.2, 0.5, 0.1),
            ("g3", 0.05, 0.1, 0.2),
        ];
        Self {
            terms: TenderTerms {
                day: Day::new(date(2026, 6, 1), "UTC", 60).unwrap(),
                currency: "EUR".into(),
                design,
                leader: design.has_leader().then(|| "g1".parse().unwrap()),
                beta: rate(5.0),
                homes: 5,
                demand: vec![Wh(15_000); 24],
                max_price: vec![rate(30.0); 24],
                line_min: None,
                line_max: None,
                before: BTreeMap::new(),
                sets_tariff: true,
            },
            suppliers: suppliers.map(supplier).to_vec(),
            answer: Box::new(|_, _, bid| Some(bid)),
            tamper: Box::new(|_| ()),
            market: Market::default(),
            journal: String::new(),
            solutions: Vec::new(),
            notices: Vec::new(),
            head: Head::default(),
            operator: Signer::generate(),
        }
    }

    pub fn record(&mut self, event: MarketEvent) -> Result<(), Breach> {
        let dated = matches!(event, MarketEvent::Trade(_) | MarketEvent::Opened(_));
        let date = dated.then(|| self.terms.day.date());
        let record = self
            .head
            .extend(Timestamp::UNIX_EPOCH, date, event, &self.operator);
        self.journal += &String::from_utf8(record.to_bytes()).unwrap();
        self.market.apply(&record)
    }

    pub fn play(&mut self) -> Result<ClosedTrade, Breach> {
        let (date, now) = (self.terms.day.date(), Timestamp::UNIX_EPOCH);
        // Nothing here depends on who signs, so one key serves every party.
        let key = self.operator.public().clone();
        self.record(MarketEvent::Founded {
            community: "c".into(),
            operator: key.clone(),
            settlement: key.clone(),
        })?;
        for supplier in self.suppliers.clone() {
            self.record(MarketEvent::SupplierEnrolled {
                supplier: supplier.id,
                key: key.clone(),
            })?;
        }
        self.record(MarketEvent::Enrolled {
            household: "home".parse().unwrap(),
            key,
        })?;
        let terms = TradeTerms::Tender(Box::new(self.terms.clone()));
        let opening = self.market.trade_opening(
            TradeRequest {
                date,
                terms,
                deadline: None,
            },
            now,
        );
        self.record(MarketEvent::Trade(TradeEvent::Opened(Box::new(
            opening.unwrap(),
        ))))?;
        while let Some(trade) = self.market.open_trade() {
            let event = if let Some(closing) = trade.close(now) {
                TradeEvent::Closed(Box::new(closing))
            } else if let Some(SolverTask::Tender(tender)) = trade.problem() {
                let mut solution = solve_tender(tender);
                (self.tamper)(&mut solution);
                self.solutions.push(solution.clone());
                TradeEvent::Solved(Solution::Tender(solution))
            } else {
                let party = trade.unheard().next().unwrap().clone();
                let notice = TradeNotice {
                    version: MESSAGE_VERSION,
                    community: "c".into(),
                    date,
                    head: self.head,
                    trade: 1,
                    turn: trade.turn(),
                    standing: None,
                    ask: trade.ask(&party).unwrap(),
                    party,
                };
                let reply = self
                    .bid(&notice)
                    .map(|bid| notice.reply(Bid::Tender(bid), &self.operator));
                self.notices.push(notice);
                trade.rule(reply).unwrap()
            };
            self.record(MarketEvent::Trade(event))?;
        }
        Ok(self.market.trades(date)[0].clone())
    }

    /// The first slot of the last prices that the operator gave.
    pub fn prices(&self) -> Vec<f64> {
        match self.solutions.last().unwrap() {
            TenderSolution::Posted { prices } | TenderSolution::Projected { prices, .. } => {
                prices[0].iter().map(|price| price.to_f64()).collect()
            }
            other => panic!("{other:?}"),
        }
    }

    fn bid(&self, notice: &TradeNotice) -> Option<TenderBid> {
        let (Party::Supplier(id), TradeAsk::Question { question, .. }) =
            (&notice.party, &notice.ask)
        else {
            panic!("{notice:?}");
        };
        let TradeQuestion::Tender(question) = &**question else {
            panic!("{question:?}");
        };
        let supplier = self.suppliers.iter().find(|it| it.id == *id).unwrap();
        (self.answer)(
            id.as_str(),
            question,
            supplier::bid(supplier, &self.terms, question).unwrap(),
        )
    }
}
