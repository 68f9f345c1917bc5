//! Which of a bag's topics holds the inputs.

use super::error::LoadError;
use super::names::resolve;
use crate::data::bag::Bag;
use crate::data::wire::{CommandCodec, JOINT_STATE};
use crate::system::topics::{CommandKind, CommandTopic, Field, Topics};

/// Efforts in the place of the commands that a bag lacks, and a warning that says so.
///
/// They are those of a `JointState` on the command's topic, or else of the state's. The latter must
/// not hide a misspelt name, so they serve only if no topic at all has the command's type.
pub fn efforts(topics: &Topics, bag: &Bag, lack: &LoadError) -> Option<(CommandTopic, String)> {
    let given = &topics.command;
    let first = given.joints.first().filter(|_| given.kind != CommandKind::Efforts)?;
    let mut efforts = CommandTopic { kind: CommandKind::Efforts, ..given.clone() };
    if resolve(&bag.topics, &[(given.topic.clone(), JOINT_STATE)]).is_ok() {
        let warning = format!(
            "`{}` is a JointState, so its efforts are taken as the inputs. To send such commands, \
             give `ros.command` the `type: JointState`",
            given.topic
        );
        return Some((efforts, warning));
    }
    let type_name = CommandCodec::new(topics).type_name();
    // A scaled command leaves the efforts' unit in doubt.
    if given.scales.iter().any(|&scale| scale != 1.0)
        || !matches!(lack, LoadError::NoTopic { .. } | LoadError::EmptyTopic(_))
        || bag.topics.iter().any(|topic| topic.count > 0 && topic.type_name == type_name)
    {
        return None;
    }
    let has_joint = |field: &Field| matches!(field, Field::Joint { name, .. } if name == first);
    efforts.topic = topics.sources.iter().find(|source| has_joint(&source.field))?.topic.clone();
    let warning = format!(
        "there is no command on `{}`, so the efforts on `{}` are taken as the inputs. If those are \
         measured, the model misses any gain, delay or limit between a command and its effort",
        given.topic, efforts.topic
    );
    Some((efforts, warning))
}
