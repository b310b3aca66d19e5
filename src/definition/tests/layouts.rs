//! Which layout, logger and flags a service directory has.

use super::ScratchService;
use crate::definition::layout::{Stage, looks_like_service};
use crate::definition::{Definition, Layout, Logger};

fn layout_of(service: &ScratchService) -> Option<Layout> {
    Layout::of(service.path()).unwrap()
}

fn definition_of(service: &ScratchService) -> Definition {
    Definition::read(service.path(), |name| panic!("{name} was skipped")).unwrap()
}

#[test]
fn an_empty_directory_is_not_a_service() {
    let service = ScratchService::new();
    assert_eq!(layout_of(&service), None);
    assert!(!looks_like_service(service.path()));
    let expected = Definition {
        layout: Layout::Perp,
        logger: None,
        flag_down: false,
        flag_once: false,
    };
    assert_eq!(definition_of(&service), expected);
}

#[test]
fn any_rc_main_takes_precedence_over_run() {
    let service = ScratchService::new().with_script("run");
    assert_eq!(layout_of(&service), Some(Layout::Foreign));
    let service = service.with_dangling_link("rc.main");
    assert_eq!(layout_of(&service), Some(Layout::Perp));
    assert_eq!(Layout::intended_for(service.path()), Layout::Perp);
}

#[test]
fn a_run_that_is_not_executable_only_shows_the_intended_layout() {
    let service = ScratchService::new().with_file("run", "");
    assert_eq!(layout_of(&service), None);
    assert_eq!(Layout::intended_for(service.path()), Layout::Foreign);
    assert!(looks_like_service(service.path()));
}

#[test]
fn log_run_is_the_logger_only_in_the_foreign_layout() {
    let service = ScratchService::new()
        .with_script("run")
        .with_script("log/run")
        .with_script("rc.log");
    assert_eq!(definition_of(&service).logger, Some(Logger::Foreign));
    let service = service.with_script("rc.main");
    assert_eq!(definition_of(&service).logger, Some(Logger::Own));
}

#[test]
fn a_logger_that_is_not_executable_is_reported_and_skipped() {
    let service = ScratchService::new()
        .with_script("run")
        .with_file("log/run", "")
        .with_script("rc.log");
    let mut skipped = Vec::new();
    let definition = Definition::read(service.path(), |name| skipped.push(name)).unwrap();
    assert_eq!(definition.logger, Some(Logger::Own));
    assert_eq!(skipped, ["log/run"]);
}

#[test]
fn the_file_down_is_a_flag_only_in_the_foreign_layout() {
    let service = ScratchService::new()
        .with_script("run")
        .with_file("down", "");
    assert!(definition_of(&service).flag_down);
    let service = service.with_script("rc.main");
    assert!(!definition_of(&service).flag_down);
}

#[test]
fn flag_down_and_flag_once_count_in_both_layouts() {
    for main in ["rc.main", "run"] {
        let service = ScratchService::new()
            .with_script(main)
            .with_file("flag.down", "")
            .with_file("flag.once", "");
        let definition = definition_of(&service);
        assert!(definition.flag_down && definition.flag_once, "{main}");
    }
}

#[test]
fn each_script_has_its_documented_name_and_a_matching_exec_path() {
    for (script, name) in [
        (Layout::Perp.main_script(Stage::Startup), "rc.main"),
        (Layout::Perp.main_script(Stage::Reset), "rc.main"),
        (Layout::Perp.check_script(), "rc.check"),
        (Layout::Foreign.main_script(Stage::Startup), "run"),
        (Layout::Foreign.main_script(Stage::Reset), "finish"),
        (Layout::Foreign.check_script(), "check"),
        (Logger::Own.script(Stage::Startup), "rc.log"),
        (Logger::Own.script(Stage::Reset), "rc.log"),
        (Logger::Foreign.script(Stage::Startup), "log/run"),
        (Logger::Foreign.script(Stage::Reset), "log/finish"),
        (Logger::Default.script(Stage::Startup), ".default/rc.log"),
    ] {
        assert_eq!(script.name, name);
        let file = script.exec_path.to_str().unwrap().trim_start_matches("./");
        let executed = match script.subdirectory {
            Some(subdirectory) => format!("{}/{file}", subdirectory.to_str().unwrap()),
            None => file.to_owned(),
        };
        assert_eq!(executed, name);
    }
}
