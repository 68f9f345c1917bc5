//! Typed, described and checked parameters, and the standard services that read and set them.
//! r2r's own services accept any value of any type.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::ops::RangeInclusive;
use std::sync::Arc;

use r2r::rcl_interfaces::msg::{
    ListParametersResult, Parameter, ParameterDescriptor, ParameterValue as Message,
    SetParametersResult,
};
use r2r::rcl_interfaces::srv::{
    DescribeParameters, GetParameterTypes, GetParameters, ListParameters, SetParameters,
    SetParametersAtomically,
};
use r2r::{QosProfile, WrappedServiceTypeSupport};
use tokio::sync::watch;

use super::node;
use super::parameter_value::{Value, message};
use crate::error::{Error, Result, require};

/// Checks a new value, and returns the action that stores it.
type Setter = Box<dyn Fn(&Message) -> Result<Box<dyn FnOnce()>> + Send + Sync>;

struct Declared {
    description: String,
    get: Box<dyn Fn() -> Message + Send + Sync>,
    set: Option<Setter>,
}

pub(crate) struct Parameters {
    /// From the command line and parameter files, and not declared yet.
    pub(super) given: BTreeMap<String, Message>,
    declared: BTreeMap<String, Declared>,
}

impl Parameters {
    pub(super) fn new(given: impl Iterator<Item = (String, r2r::ParameterValue)>) -> Self {
        let given = given.map(|(name, value)| (name, message(&value)));
        Self { given: given.collect(), declared: BTreeMap::new() }
    }

    /// Those that the process's arguments give to `node`.
    pub(super) fn of(node: &r2r::Node) -> Self {
        let given = node.params.lock().expect("no other thread has seen the node");
        Self::new(given.iter().map(|(name, given)| (name.clone(), given.value.clone())))
    }

    /// Declares a parameter that is read once, at the start.
    pub fn fixed<T: Value>(&mut self, name: &str, default: T, description: &str) -> Result<T> {
        self.checked(name, default, description, |_| Ok(()))
    }

    /// Like [`Self::fixed`], for a value that must pass `check`.
    pub fn checked<T: Value>(
        &mut self,
        name: &str,
        default: T,
        description: &str,
        check: impl Fn(&T) -> Result<()>,
    ) -> Result<T> {
        let value = self.given.remove(name).map_or(Ok(default), |given| T::read(&given));
        let value = value.and_then(|value| check(&value).map(|()| value)).map_err(named(name))?;
        let message = value.write();
        let get = Box::new(move || message.clone());
        let declared = Declared { description: description.into(), get, set: None };
        self.declared.insert(name.into(), declared);
        Ok(value)
    }

    /// Declares a parameter that can be set while the node runs, to any value that passes `check`.
    pub fn live<T: Value + Clone>(
        &mut self,
        name: &str,
        default: T,
        description: &str,
        check: impl Fn(&T) -> Result<()> + Send + Sync + 'static,
    ) -> Result<watch::Receiver<T>> {
        let (sender, mut receiver) = watch::channel(default);
        let current = receiver.clone();
        let (get, set) =
            (move || current.borrow().clone(), move |it| drop(sender.send_replace(it)));
        self.kept(name, description, check, get, set)?;
        receiver.mark_unchanged();
        Ok(receiver)
    }

    /// The same, for one that is kept elsewhere. Its default is what `get` gives now.
    pub fn kept<T: Value>(
        &mut self,
        name: &str,
        description: &str,
        check: impl Fn(&T) -> Result<()> + Send + Sync + 'static,
        get: impl Fn() -> T + Send + Sync + 'static,
        set: impl Fn(T) + Clone + Send + Sync + 'static,
    ) -> Result<()> {
        set(self.checked(name, get(), description, &check)?);
        let set: Setter = Box::new(move |message| {
            let (value, set) = (T::read(message)?, set.clone());
            check(&value)?;
            Ok(Box::new(move || set(value)))
        });
        let get = Box::new(move || get().write());
        let declared = Declared { description: description.into(), get, set: Some(set) };
        self.declared.insert(name.into(), declared);
        Ok(())
    }

    /// Serves the parameters under the name `owner`.
    pub(super) fn serve(self, node: &mut r2r::Node, owner: &str) -> Result<()> {
        let mut server = Server { node, owner, parameters: Arc::new(self) };
        server.add::<ListParameters::Service>("list_parameters", |all, request| {
            ListParameters::Response { result: all.list(&request.prefixes, request.depth) }
        })?;
        server.add::<GetParameters::Service>("get_parameters", |all, request| {
            GetParameters::Response { values: request.names.iter().map(|n| all.get(n)).collect() }
        })?;
        server.add::<GetParameterTypes::Service>("get_parameter_types", |all, request| {
            let types = request.names.iter().map(|name| all.get(name).type_).collect();
            GetParameterTypes::Response { types }
        })?;
        server.add::<DescribeParameters::Service>("describe_parameters", |all, request| {
            let descriptors = request.names.iter().map(|name| all.describe(name)).collect();
            DescribeParameters::Response { descriptors }
        })?;
        server.add::<SetParameters::Service>("set_parameters", |all, request| {
            let results = request.parameters.chunks(1).map(|one| all.set(one)).collect();
            SetParameters::Response { results }
        })?;
        server.add::<SetParametersAtomically::Service>(
            "set_parameters_atomically",
            |all, request| SetParametersAtomically::Response {
                result: all.set(&request.parameters),
            },
        )
    }

    fn get(&self, name: &str) -> Message {
        self.declared.get(name).map_or_else(Message::default, |declared| (declared.get)())
    }

    fn describe(&self, name: &str) -> ParameterDescriptor {
        let declared = self.declared.get(name);
        ParameterDescriptor {
            name: name.into(),
            type_: self.get(name).type_,
            description: declared.map(|declared| declared.description.clone()).unwrap_or_default(),
            read_only: declared.is_some_and(|declared| declared.set.is_none()),
            ..Default::default()
        }
    }

    /// Names under any of `prefixes`, at most `depth` levels down; zero means any depth.
    fn list(&self, prefixes: &[String], depth: u64) -> ListParametersResult {
        let shallow = |rest: &str| depth == 0 || (rest.matches('.').count() as u64) < depth;
        let under = |name: &str, prefix: &str| {
            let rest = name.strip_prefix(prefix);
            rest.is_some_and(|rest| rest.is_empty() || rest.strip_prefix('.').is_some_and(shallow))
        };
        let wanted = |name: &&String| match prefixes {
            [] => shallow(name),
            _ => prefixes.iter().any(|prefix| under(name, prefix)),
        };
        let names: Vec<_> = self.declared.keys().filter(wanted).cloned().collect();
        let mut prefixes: Vec<String> =
            names.iter().filter_map(|name| Some(name.rsplit_once('.')?.0.into())).collect();
        prefixes.dedup();
        ListParametersResult { names, prefixes }
    }

    /// Sets all of `parameters`, or none.
    fn set(&self, parameters: &[Parameter]) -> SetParametersResult {
        let prepare = |Parameter { name, value }: &Parameter| {
            match self.declared.get(name) {
                Some(Declared { set: Some(set), .. }) => set(value),
                Some(Declared { description, .. }) => {
                    Err(Error::input(format!("can only be given at the start ({description})")))
                }
                None => Err(Error::input("this node does not have it")),
            }
            .map_err(named(name))
        };
        match parameters.iter().map(prepare).collect::<Result<Vec<_>>>() {
            Ok(stores) => {
                stores.into_iter().for_each(|store| store());
                SetParametersResult { successful: true, reason: String::new() }
            }
            Err(error) => SetParametersResult { successful: false, reason: error.to_string() },
        }
    }
}

/// A check for [`Parameters::checked`] and [`Parameters::live`].
pub(crate) fn within<T: PartialOrd + Display>(
    range: RangeInclusive<T>,
) -> impl Fn(&T) -> Result<()> {
    move |value| {
        let (low, high) = (range.start(), range.end());
        require!(range.contains(value), "must be from {low} to {high}, not {value}");
        Ok(())
    }
}

fn named(name: &str) -> impl FnOnce(Error) -> Error {
    move |error| error.within(format!("parameter `{name}`"))
}

struct Server<'a> {
    node: &'a mut r2r::Node,
    owner: &'a str,
    parameters: Arc<Parameters>,
}

impl Server<'_> {
    fn add<S: WrappedServiceTypeSupport<Response: Send> + 'static>(
        &mut self,
        name: &str,
        answer: fn(&Parameters, &S::Request) -> S::Response,
    ) -> Result<()> {
        let name = format!("{}/{name}", self.owner);
        let parameters = self.parameters.clone();
        node::answer::<S, _>(self.node, &name, QosProfile::parameters(), move |request| {
            std::future::ready(answer(&parameters, &request))
        })
    }
}
