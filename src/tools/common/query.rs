//! Asks perpd about services, in as few requests as possible.
//!
//! perp 2.07's perpd is called *legacy* here. It answers a query about one service with a
//! [`Status`], and supports none of the *extended* requests, which give [`Details`] or a list of
//! all services.

use std::ffi::{OsStr, OsString};
use std::io;
use std::path::Path;

use super::operand;
use super::process_view::{DisplayState, ProcessView};
use super::target::DaemonTarget;
use crate::base;
use crate::client::{Client, Error};
use crate::collections::{Map, sort};
use crate::error::{Context, SystemError};
use crate::lasagna::tain::Tain;
use crate::proto::{Details, ErrorCode, ServiceKey, Status};
use crate::text::escaped;

/// A connection to perpd, with a cache of its list of services.
pub(crate) struct StatusQuery<'a> {
    pub daemon: &'a DaemonTarget,
    pub client: Client,
    /// perpd's list of all services, once [`Self::list_base`] has fetched it.
    listed: Option<Map<ServiceKey, Box<Details>>>,
    /// The supervised services, by perpd's names for them. This is filled at the first look-up.
    by_name: Option<Map<OsString, Vec<Details>>>,
    /// True once perpd has turned out not to support the extended requests.
    pub is_legacy: bool,
}

/// The status of a service in the terms of perpstat's and perpls's classic output.
#[derive(Clone, Copy)]
pub(crate) struct LegacyStatus {
    pub status: Status,
    pub now: Tain,
    pub main: ProcessView,
    pub log: Option<ProcessView>,
}

/// perpd's report about a service directory.
pub(crate) enum ServiceInfo {
    Details(Box<Details>),
    /// The reply of a legacy perpd.
    Status(Status),
    Unsupervised,
}

impl ServiceInfo {
    pub fn details(&self) -> Option<&Details> {
        match self {
            Self::Details(details) => Some(details),
            Self::Status(_) | Self::Unsupervised => None,
        }
    }
}

impl<'a> StatusQuery<'a> {
    pub fn new(daemon: &'a DaemonTarget) -> Result<Self, SystemError> {
        Ok(Self::with_client(daemon, daemon.connect()?))
    }

    pub fn with_client(daemon: &'a DaemonTarget, client: Client) -> Self {
        Self {
            daemon,
            client,
            listed: None,
            by_name: None,
            is_legacy: false,
        }
    }

    /// Returns the names in the base, in byte order. This also fetches perpd's list of services,
    /// from which later questions are answered.
    pub fn list_base(&mut self) -> Result<Vec<OsString>, SystemError> {
        let read_names = || {
            let mut names = base::visible_names(Path::new("."))?;
            sort(&mut names);
            io::Result::Ok(names)
        };
        let mut names = None;
        let mut listed = Map::default();
        // The base is read while perpd writes its list, to save time.
        let answer = self.extended_request(|client| {
            client.list_each(
                || names = Some(read_names()),
                |details: Box<Details>| {
                    listed.insert(details.service, details);
                },
            )
        })?;
        self.by_name = None;
        self.listed = match answer {
            Some(Ok(())) => Some(listed),
            Some(Err(_)) | None => None,
        };
        names.unwrap_or_else(read_names).context(format_args!(
            "cannot read the base directory {}",
            escaped(self.daemon.base())
        ))
    }

    /// Returns the services that [`Self::list_base`] has fetched, in no particular order.
    pub fn listed(&self) -> impl Iterator<Item = &Details> {
        self.listed.iter().flat_map(Map::values).map(Box::as_ref)
    }

    /// Returns as much about `service` as this perpd can report.
    pub fn info(&mut self, service: ServiceKey) -> Result<ServiceInfo, SystemError> {
        if let Some(listed) = &self.listed {
            return Ok(match listed.get(&service) {
                Some(details) => ServiceInfo::Details(details.clone()),
                None => ServiceInfo::Unsupervised,
            });
        }
        Ok(
            match self.extended_request(|client| client.inspect(service))? {
                Some(Ok(details)) => ServiceInfo::Details(Box::new(details)),
                Some(Err(_)) => ServiceInfo::Unsupervised,
                None => match self.daemon.answer(self.client.query(service))? {
                    Ok(status) => ServiceInfo::Status(status),
                    Err(_) => ServiceInfo::Unsupervised,
                },
            },
        )
    }

    /// Returns the *replaced* services of this name: those that perpd still supervises under it,
    /// although it no longer leads to their directories. `present` is what perpd has reported about
    /// the directory that the name leads to now.
    pub fn replaced(
        &mut self,
        operand: &OsStr,
        present: Option<&Details>,
    ) -> Result<Vec<Details>, SystemError> {
        let Some(name) = operand::name_in_base(operand) else {
            return Ok(Vec::new());
        };
        // The usual case needs no list of all services.
        if present.is_some_and(|details| details.name == name && !details.shares_name) {
            return Ok(Vec::new());
        }
        if self.by_name.is_none() {
            self.by_name = Some(self.index_names()?);
        }
        let mut replaced = Vec::new();
        let Some(namesakes) = self.by_name.as_ref().and_then(|by_name| by_name.get(name)) else {
            return Ok(replaced);
        };
        for details in namesakes {
            if !operand::leads_to(name, details.service) {
                replaced.push(details.clone());
            }
        }
        Ok(replaced)
    }

    /// Works like [`Self::replaced`], for an operand that perpd has not been asked about yet.
    pub fn find_replaced(&mut self, operand: &OsStr) -> Result<Vec<Details>, SystemError> {
        let info = match operand::examine(operand) {
            Ok(directory) => self.info(ServiceKey::from(&directory))?,
            Err(_) => ServiceInfo::Unsupervised,
        };
        self.replaced(operand, info.details())
    }

    fn index_names(&mut self) -> Result<Map<OsString, Vec<Details>>, SystemError> {
        let all = if self.listed.is_some() {
            self.listed().cloned().collect()
        } else if let Some(Ok(all)) = self.extended_request(Client::list)? {
            all
        } else {
            Vec::new()
        };
        let mut by_name = Map::<_, Vec<_>>::default();
        for details in all {
            by_name
                .entry(details.name.clone())
                .or_default()
                .push(details);
        }
        Ok(by_name)
    }

    /// Returns the status for the classic output. The inner error is perpd's refusal of this one
    /// service.
    pub fn legacy_status(
        &mut self,
        service: ServiceKey,
    ) -> Result<Result<LegacyStatus, ErrorCode>, SystemError> {
        let status = match &self.listed {
            Some(listed) => match listed.get(&service) {
                Some(details) => Ok(details.status),
                None => Err(ErrorCode::ENOTDIR),
            },
            None => self.daemon.answer(self.client.query(service))?,
        };
        let status = match status {
            Ok(status) => status,
            Err(code) => return Ok(Err(code)),
        };
        let now = Tain::now();
        let mut main = ProcessView::new(&status.main, now);
        // Only a process that has just started needs this extra request, and an error is ignored.
        if main.state == DisplayState::JustStarted
            && let Ok(ServiceInfo::Details(details)) = self.info(service)
            && details.has_declared_ready
            && details.status.main.pid == status.main.pid
        {
            main = main.confirmed_ready(&status.main);
        }
        Ok(Ok(LegacyStatus {
            status,
            now,
            main,
            log: status.log.as_ref().map(|log| ProcessView::new(log, now)),
        }))
    }

    /// Makes an extended request, or returns `None` if perpd is a legacy one. The inner error is
    /// perpd's refusal.
    fn extended_request<T>(
        &mut self,
        ask: impl FnOnce(&mut Client) -> Result<T, Error>,
    ) -> Result<Option<Result<T, ErrorCode>>, SystemError> {
        if self.is_legacy {
            return Ok(None);
        }
        match ask(&mut self.client) {
            Err(Error::Unsupported) => {
                self.is_legacy = true;
                Ok(None)
            }
            result => self.daemon.answer(result).map(Some),
        }
    }
}
