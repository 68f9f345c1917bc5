//! The equations of motion: as text, and as a graph split into ẋ = f(x) + g(x)u.

use super::{Dynamics, Input, RobotError, State, index_of};
use crate::error::{Result, Within, ensure};
use crate::expr::{self, Graph, Id, Scope};

/// The most operations in a file's expressions, before they are differentiated.
const MAX_OPERATIONS: usize = 20_000;

/// The text of the equations. It is kept so that a plant can be built with other parameters.
#[derive(Debug, Clone)]
pub struct Equations {
    states: Vec<State>,
    inputs: Vec<String>,
    parameters: Vec<(String, f64)>,
    definitions: Vec<(String, String)>,
    /// ẋ, for each state.
    rates: Vec<Option<String>>,
}

/// A graph whose variables are the states and then the inputs, with the names that point into it.
#[derive(Clone)]
pub struct Symbols {
    pub graph: Graph,
    scope: Scope,
    operations: usize,
    pub states: Vec<State>,
    pub inputs: Vec<String>,
}

impl Equations {
    pub fn new(
        states: &[State],
        inputs: &[Input],
        parameters: Vec<(String, f64)>,
        definitions: Vec<(String, String)>,
        rates: Vec<(String, String)>,
    ) -> Result<Self> {
        let equations = Self {
            states: states.to_vec(),
            inputs: inputs.iter().map(|input| input.name.clone()).collect(),
            parameters,
            definitions,
            rates: vec![None; states.len()],
        };
        equations.with_rates(rates).within("dynamics")
    }

    pub fn parameters(&self) -> &[(String, f64)] {
        &self.parameters
    }

    /// Adds unbounded states, which still need their rates.
    pub fn with_states(mut self, names: impl Iterator<Item = String>) -> Self {
        let (min, max) = (f64::NEG_INFINITY, f64::INFINITY);
        let state = |name| State { name, unit: String::new(), angle: false, min, max };
        self.states.extend(names.map(state));
        self.rates.resize(self.states.len(), None);
        self
    }

    /// A definition with a known name takes the old one's place, and any other comes last.
    pub fn with_definitions(mut self, definitions: Vec<(String, String)>) -> Self {
        for (name, text) in definitions {
            match self.definitions.iter_mut().find(|known| known.0 == name) {
                Some(known) => known.1 = text,
                None => self.definitions.push((name, text)),
            }
        }
        self
    }

    pub fn with_rates(mut self, rates: Vec<(String, String)>) -> Result<Self> {
        for (name, text) in rates {
            self.rates[index_of(&self.states, &name)?] = Some(text);
        }
        Ok(self)
    }

    pub fn with_parameters(&self, changes: &[(String, f64)]) -> Result<Self> {
        let mut changed = self.clone();
        for (name, value) in changes {
            let name = name.clone();
            ensure!(value.is_finite(), RobotError::ParameterNotFinite { name, value: *value });
            let Some(parameter) = changed.parameters.iter_mut().find(|p| p.0 == name) else {
                let known = self.parameters.iter().map(|p| p.0.clone()).collect();
                return Err(RobotError::UnknownParameter { name, known }.into());
            };
            parameter.1 = *value;
        }
        Ok(changed)
    }

    pub fn symbols(&self) -> Result<Symbols> {
        self.symbols_with(|graph, _, value| graph.constant(value))
    }

    /// With an expression in the place of each parameter, made from its name and its value.
    pub fn symbols_with(
        &self,
        mut parameter: impl FnMut(&mut Graph, &str, f64) -> Id,
    ) -> Result<Symbols> {
        let (states, inputs) = (self.states.clone(), self.inputs.clone());
        let mut symbols =
            Symbols { graph: Graph::default(), scope: Scope::new(), operations: 0, states, inputs };
        let states = self.states.iter().map(|state| ("states", &state.name));
        let inputs = self.inputs.iter().map(|name| ("inputs", name));
        for (index, (section, name)) in states.chain(inputs).enumerate() {
            let id = symbols.graph.variable(index);
            symbols.define(name, id).within(section)?;
        }
        for (name, value) in &self.parameters {
            let id = parameter(&mut symbols.graph, name, *value);
            symbols.define(name, id).within("parameters")?;
        }
        for (name, text) in &self.definitions {
            let id = symbols.parse(text).within(format!("definitions.{name}"))?;
            symbols.define(name, id).within("definitions")?;
        }
        Ok(symbols)
    }
}

impl Symbols {
    fn define(&mut self, name: &str, id: Id) -> Result<(), RobotError> {
        let is_name = name.len() <= 64
            && name.starts_with(|c: char| c.is_alphabetic() || c == '_')
            && name.chars().all(|c| c.is_alphanumeric() || c == '_');
        ensure!(is_name, RobotError::BadName(name.into()));
        ensure!(!expr::is_reserved(name), RobotError::ReservedName(name.into()));
        ensure!(
            self.scope.insert(name.into(), id).is_none(),
            RobotError::RepeatedName(name.into())
        );
        Ok(())
    }

    /// Makes the call `function(argument)` stand for a variable.
    pub fn alias(&mut self, function: &str, argument: &str, variable: usize) {
        self.scope.insert(format!("{function}({argument})"), self.graph.variable(variable));
    }

    pub fn parse(&mut self, text: &str) -> Result<Id, RobotError> {
        let before = self.graph.size();
        let id = expr::parse(&mut self.graph, &self.scope, text)?;
        self.operations += self.graph.size() - before;
        ensure!(self.operations <= MAX_OPERATIONS, RobotError::TooManyOperations(MAX_OPERATIONS));
        Ok(id)
    }

    /// Parses an expression that must not depend on the inputs.
    pub fn parse_of_state(&mut self, text: &str) -> Result<Id, RobotError> {
        let id = self.parse(text)?;
        match self.graph.last_variable(id).and_then(|index| index.checked_sub(self.states.len())) {
            Some(input) => Err(RobotError::DependsOnInput(self.inputs[input].clone())),
            None => Ok(id),
        }
    }

    /// Parses an expression that must be affine in the inputs.
    pub fn parse_affine(&mut self, text: &str) -> Result<Id, RobotError> {
        let id = self.parse(text)?;
        match self.graph.nonaffine_variable(id, self.states.len()) {
            Some(index) => {
                let input = self.inputs[index - self.states.len()].clone();
                Err(RobotError::NotAffine { text: text.into(), input })
            }
            None => Ok(id),
        }
    }

    /// Splits expressions that are affine in the inputs: their values at no input, and then their
    /// slopes in each input.
    pub fn split(&mut self, roots: &[Id]) -> Vec<Vec<Id>> {
        let n = self.states.len();
        self.graph.affine_parts(roots, n..n + self.inputs.len())
    }

    /// An error starts with the name of its state.
    pub fn dynamics(&mut self, equations: &Equations) -> Result<Dynamics> {
        let rates = self.parse_rates(equations, Self::parse_affine)?;
        let columns = self.split(&rates);
        Ok(Dynamics::new(&self.graph, columns))
    }

    /// ẋ, which may depend on the inputs in any way. An error starts with the name of its state.
    pub fn rates(&mut self, equations: &Equations) -> Result<Vec<Id>> {
        self.parse_rates(equations, Self::parse)
    }

    fn parse_rates(
        &mut self,
        equations: &Equations,
        parse: fn(&mut Self, &str) -> Result<Id, RobotError>,
    ) -> Result<Vec<Id>> {
        let mut rates = Vec::new();
        for (state, text) in equations.states.iter().zip(&equations.rates) {
            let text = text.as_ref().ok_or(RobotError::MissingRate);
            rates.push(text.and_then(|text| parse(self, text)).within(&state.name)?);
        }
        Ok(rates)
    }
}
