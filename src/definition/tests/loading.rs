//! How the defaults, the files of other supervisors and `service.conf` combine.

use std::rc::Rc;
use std::time::Duration;

use nix::sys::signal::Signal;

use super::ScratchService;
use crate::definition::Layout;
use crate::definition::load::{SettingsError, read_settings};
use crate::definition::settings::{CheckInterval, KillScope, Ready, Settings};

fn load(service: &ScratchService, layout: Layout, defaults: &str) -> Rc<Settings> {
    let defaults = Rc::new(Settings::from_bytes(defaults.as_bytes()).unwrap());
    read_settings(service.fd(), layout, &defaults).unwrap()
}

#[track_caller]
fn assert_malformed(service: &ScratchService, expected: &str) {
    match read_settings(service.fd(), Layout::Foreign, &Rc::default()) {
        Err(SettingsError::Malformed(error)) => {
            assert!(error.to_string().contains(expected), "{error}");
        }
        other => panic!("expected {expected:?}, but got {other:?}"),
    }
}

fn service_with_s6_files() -> ScratchService {
    ScratchService::new()
        .with_file("notification-fd", "5\n")
        .with_file("down-signal", "SIGHUP\n")
        .with_file("timeout-kill", "1500\n")
}

#[test]
fn a_service_without_settings_shares_the_defaults() {
    let defaults = Rc::new(Settings::default());
    let settings = read_settings(ScratchService::new().fd(), Layout::Perp, &defaults).unwrap();
    assert!(Rc::ptr_eq(&settings, &defaults));
}

#[test]
fn a_service_keeps_the_defaults_that_it_does_not_undo() {
    let service = ScratchService::new().with_file("service.conf", "stop-timeout = none");
    let settings = load(&service, Layout::Perp, "stop-timeout = 5s\nkill = group");
    assert_eq!(settings.stop_timeout, None);
    assert_eq!(settings.kill, KillScope::Group);
}

#[test]
fn a_default_check_interval_applies_only_to_a_service_with_a_check() {
    let defaults = "check-interval = 2s";
    let service = ScratchService::new();
    assert_eq!(
        load(&service, Layout::Perp, defaults).health_interval(),
        None
    );
    let service = service.with_script("rc.check");
    assert_eq!(
        load(&service, Layout::Perp, defaults).health_interval(),
        Some(Duration::from_secs(2))
    );
}

#[test]
fn the_files_of_s6_count_only_in_the_foreign_layout() {
    let service = service_with_s6_files();
    assert_eq!(*load(&service, Layout::Perp, ""), Settings::default());
    let settings = load(&service, Layout::Foreign, "stop-timeout = 9s");
    assert_eq!(settings.ready, Ready::Descriptor(5));
    assert_eq!(settings.stop_signal, Signal::SIGHUP);
    assert_eq!(settings.stop_timeout, Some(Duration::from_millis(1500)));
}

#[test]
fn service_conf_overrides_the_files_of_s6() {
    let text = "ready = started\nstop-signal = TERM\nstop-timeout = none";
    let service = service_with_s6_files().with_file("service.conf", text);
    assert_eq!(*load(&service, Layout::Foreign, ""), Settings::default());
}

#[test]
fn down_signal_may_be_a_letter_and_timeout_kill_may_be_zero() {
    let service = ScratchService::new()
        .with_file("down-signal", "q")
        .with_file("timeout-kill", "0");
    let settings = load(&service, Layout::Foreign, "stop-timeout = 9s");
    assert_eq!(settings.stop_signal, Signal::SIGQUIT);
    assert_eq!(settings.stop_timeout, None);
}

#[test]
fn a_runit_check_decides_readiness_but_not_health() {
    let settings = load(
        &ScratchService::new().with_script("check"),
        Layout::Foreign,
        "",
    );
    assert_eq!(settings.ready, Ready::Check);
    assert_eq!(settings.check_interval, CheckInterval::Never);
}

#[test]
fn an_empty_file_and_a_directory_named_check_are_ignored() {
    let service = ScratchService::new()
        .with_file("notification-fd", "")
        .with_directory("check");
    assert_eq!(*load(&service, Layout::Foreign, ""), Settings::default());
}

#[test]
fn an_unusable_file_is_an_error_that_gives_the_cause() {
    assert_malformed(
        &ScratchService::new().with_directory("service.conf"),
        "not a regular file",
    );
    assert_malformed(
        &ScratchService::new().with_dangling_link("service.conf"),
        "symbolic link to a missing file",
    );
    assert_malformed(
        &ScratchService::new().with_file("timeout-kill", "5s"),
        "a whole number of milliseconds",
    );
}
