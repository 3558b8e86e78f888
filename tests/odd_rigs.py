"""Rigs that are not built like a plain human's, as lists of bones, each with its right map.

A bone has a name, a parent, a head and a tail (metres, Z up, facing -Y), and may have `deform`,
`skinned` and `constraints`. In the tables, * stands for the side and the left is given.
"""

import numpy as np

_TRUNK = """
Hips - 0,0,.95 0,0,1.1 =pelvis
Spine Hips 0,0,1.1 0,0,1.28 =spine1
Chest Spine 0,0,1.28 0,0,1.45 =spine3
Neck Chest 0,0,1.45 0,0,1.55 =neck
Head Neck 0,0,1.55 0,0,1.72 =head
"""
_ARMS = """
Shoulder.* Chest .03,0,1.43 .17,0,1.42 =collar
UpperArm.* Shoulder.* .17,0,1.42 .38,.02,1.24 =shoulder
Forearm.* UpperArm.* .38,.02,1.24 .57,0,1.07 =elbow
Hand.* Forearm.* .57,0,1.07 .64,0,1.01 =wrist
"""
_LEGS = """
Thigh.* Hips .09,0,.92 .1,-.02,.5 =hip
Shin.* Thigh.* .1,-.02,.5 .1,.02,.08 =knee
Foot.* Shin.* .1,.02,.08 .1,-.11,.02 =ankle
Toe.* Foot.* .1,-.11,.02 .1,-.17,.02 =foot
"""
_ROOT = "Root - 0,0,0 0,.2,0 control\n"
_HUMAN = _ROOT + _TRUNK.replace("Hips -", "Hips Root") + _ARMS + _LEGS
_WINGS = """
WingBase.* Chest .05,.12,1.4 .2,.16,1.45
WingArm.* WingBase.* .2,.16,1.45 .55,.25,1.6
WingLower.* WingArm.* .55,.25,1.6 .9,.25,1.62
WingHand.* WingLower.* .9,.25,1.62 1.05,.25,1.6
WingTip.* WingHand.* 1.05,.25,1.6 1.3,.25,1.5
"""
_LOWER_ARMS = """
UpperArm2.* Spine .15,0,1.2 .33,.02,1
Forearm2.* UpperArm2.* .33,.02,1 .48,0,.8
Hand2.* Forearm2.* .48,0,.8 .53,0,.73
"""
_BIPED = """
Bip01 - 0,0,.92 0,-.1,.92 bare
Bip01_Footsteps Bip01 0,0,0 0,-.1,0 bare
Bip01_Pelvis Bip01 0,0,.92 0,0,1.03 =pelvis
Bip01_Spine Bip01_Pelvis 0,0,1.03 0,0,1.17 =spine1
Bip01_Spine1 Bip01_Spine 0,0,1.17 0,0,1.31 =spine2
Bip01_Spine2 Bip01_Spine1 0,0,1.31 0,0,1.47 =spine3
Bip01_Neck Bip01_Spine2 0,0,1.47 0,0,1.56 =neck
Bip01_Head Bip01_Neck 0,0,1.56 0,0,1.72 =head
Bip01_*_Clavicle Bip01_Neck .03,0,1.43 .17,0,1.42 =collar
Bip01_*_UpperArm Bip01_*_Clavicle .17,0,1.42 .38,.02,1.24 =shoulder
Bip01_*_Forearm Bip01_*_UpperArm .38,.02,1.24 .57,0,1.07 =elbow
Bip01_*_Hand Bip01_*_Forearm .57,0,1.07 .64,0,1.01 =wrist
Bip01_*_ForeTwist Bip01_*_UpperArm .38,.02,1.24 .475,.01,1.155
Bip01_*_Thigh Bip01_Spine .09,0,.92 .1,-.02,.5 =hip
Bip01_*ThighTwist Bip01_Spine .09,0,.92 .095,-.01,.71
Bip01_*_Calf Bip01_*_Thigh .1,-.02,.5 .1,.02,.08 =knee
Bip01_*_Foot Bip01_*_Calf .1,.02,.08 .1,-.11,.02 =ankle
Bip01_*_Toe0 Bip01_*_Foot .1,-.11,.02 .1,-.17,.02 =foot
"""
# With MMD's semi-standard bones: the D bones have the weights, and copy the legs.
_MMD = """
全ての親 - 0,0,0 0,0,.2 bare
センター 全ての親 0,0,.64 0,0,.4 bare
腰 センター 0,.02,.95 0,0,1.04 bare
下半身 腰 0,0,1.04 0,0,.9 =pelvis
上半身 腰 0,0,1.04 0,0,1.15 =spine1
上半身2 上半身 0,0,1.15 0,0,1.3 =spine3
首 上半身2 0,0,1.3 0,0,1.38 =neck
頭 首 0,0,1.38 0,0,1.55 =head
*髪１ 頭 .12,.1,1.52 .14,.12,1.4
*髪２ *髪１ .14,.12,1.4 .17,.14,1.1
*髪３ *髪２ .17,.14,1.1 .2,.15,.8
*髪４ *髪３ .2,.15,.8 .22,.16,.7
*肩P 上半身2 .02,0,1.29 .02,0,1.33 bare
*肩 *肩P .02,0,1.29 .11,0,1.27 =collar
*肩C *肩 .11,0,1.27 .11,0,1.31 bare
*腕 *肩C .11,0,1.27 .29,.01,1.14 =shoulder
*腕捩 *腕 .2,.005,1.205 .29,.01,1.14
*ひじ *腕捩 .29,.01,1.14 .45,0,1.02 =elbow
*手捩 *ひじ .37,.005,1.08 .45,0,1.02
*手首 *手捩 .45,0,1.02 .51,0,.975 =wrist
*人指１ *手首 .51,-.02,.975 .54,-.02,.955 =index1
*小指１ *手首 .505,.025,.975 .53,.025,.955 =pinky1
*腰キャンセル 下半身 .07,0,.86 .07,0,.9 bare
*足 *腰キャンセル .07,0,.86 .07,-.01,.5 =hip bare
*ひざ *足 .07,-.01,.5 .07,.02,.1 =knee bare
*足首 *ひざ .07,.02,.1 .07,-.12,0 =ankle bare
*つま先 *足首 .07,-.12,0 .07,-.15,0 =foot bare
*足D *腰キャンセル .07,0,.86 .07,-.01,.5
*ひざD *足D .07,-.01,.5 .07,.02,.1
*足首D *ひざD .07,.02,.1 .07,-.06,.03
*足先EX *足首D .07,-.06,.03 .07,-.12,.03
*足IK親 全ての親 .07,.02,0 .07,.02,.1 control
*足ＩＫ *足IK親 .07,.02,.1 .07,.12,.1 control
*つま先ＩＫ *足ＩＫ .07,-.12,0 .07,-.12,-.05 control
"""
_LOCAL = {"owner_space": "LOCAL", "target_space": "LOCAL"}
_CANCEL = _LOCAL | {"invert_x": True, "invert_y": True, "invert_z": True}
_MMD_CONSTRAINTS = [
    ("*ひざ", "IK", {"subtarget": "*足ＩＫ", "chain_count": 2, "hinge": True}),
    ("*足首", "IK", {"subtarget": "*つま先ＩＫ", "chain_count": 1}),
    ("*腰キャンセル", "COPY_ROTATION", _CANCEL | {"subtarget": "腰"}),
    *((f"*{n}D", "COPY_TRANSFORMS", {"subtarget": f"*{n}"}) for n in ("足", "ひざ", "足首")),
]
_DIGITIGRADE = """
Thigh.* Hips .09,0,.92 .1,-.15,.6 =hip
Shin.* Thigh.* .1,-.15,.6 .1,.12,.32 =knee
Hock.* Shin.* .1,.12,.32 .1,.02,.06
Foot.* Hock.* .1,.02,.06 .1,-.09,.02 =ankle
Toe.* Foot.* .1,-.09,.02 .1,-.15,.02 =foot
"""
_CONTROLS = """
FootControl.* Root .1,.06,0 .1,-.15,0 control shaped
AnkleTarget.* FootControl.* .1,.02,.08 .1,.12,.08 control
KneePole.* FootControl.* .1,-.6,.5 .1,-.7,.5 control
HandIK.* - .57,0,1.07 .57,.1,1.07 control
ElbowPole.* Chest .38,.5,1.24 .38,.6,1.24 control
"""
_CONTROL_CONSTRAINTS = [
    ("Shin.*", "IK", {"subtarget": "AnkleTarget.*", "pole_subtarget": "KneePole.*"}),
    ("Foot.*", "COPY_ROTATION", {"subtarget": "AnkleTarget.*"}),
    ("Forearm.*", "IK", {"subtarget": "HandIK.*", "pole_subtarget": "ElbowPole.*"}),
    ("HandIK.*", "CHILD_OF", {"subtarget": "Chest"}),
]
# The deforming leg copies an FK chain, and by a slider an IK chain.
_CHAINS = """
Thigh_fk.* Hips .09,0,.92 .1,-.02,.5 control
Shin_fk.* Thigh_fk.* .1,-.02,.5 .1,.02,.08 control
Foot_fk.* Shin_fk.* .1,.02,.08 .1,-.11,.02 control
Thigh_ik.* Hips .09,0,.92 .1,-.02,.5 control
Shin_ik.* Thigh_ik.* .1,-.02,.5 .1,.02,.08 control
Foot_ik.* Root .1,.02,.08 .1,-.11,.02 control
"""
_CHAIN_CONSTRAINTS = [
    ("Shin_ik.*", "IK", {"subtarget": "Foot_ik.*", "hinge": True}),
    *(
        (f"{part}.*", "COPY_TRANSFORMS", {"subtarget": f"{part}_{chain}.*", "influence": weight})
        for part in ("Thigh", "Shin", "Foot")
        for chain, weight in (("fk", 1), ("ik", 0.7))
    ),
]
_LOOSE = _HUMAN.replace("Foot.* Shin.*", "Foot.* Root")
QUADRUPED = """
Hips - 0,.45,.85 0,0,.87
Spine Hips 0,0,.87 0,-.45,.87
Chest Spine 0,-.45,.87 0,-.6,.95
Head Chest 0,-.55,1.1 0,-.8,1.1
A.* Head .05,-.55,1.2 .2,-.55,1.35
B.* A.* .2,-.55,1.35 .35,-.53,1.5
C.* B.* .35,-.53,1.5 .4,-.53,1.55
Thigh.* Hips .13,.45,.8 .13,.36,.48
Shin.* Thigh.* .13,.36,.48 .13,.55,.15
Foot.* Shin.* .13,.55,.15 .13,.48,0
UpperArm.* Chest .13,-.45,.8 .13,-.38,.45
Forearm.* UpperArm.* .13,-.38,.45 .13,-.43,.1
Hand.* Forearm.* .13,-.43,.1 .13,-.5,0
"""


def _suffixed(name):
    """As mmd_tools renames a bone."""
    return f"{name[1:]}.*" if name.startswith("*") else name


def parsed(table, constraints=(), sides="LR", rename=str):
    """The bones, parents first, and the bone's name for each joint."""
    bones, truth = {}, {}
    for name, parent, head, tail, *marks in map(str.split, filter(None, table.splitlines())):
        for side, word, x in zip(("left_", "right_"), sides, (1, -1), strict=True):

            def sided(text, word=word):
                return rename(text).replace("*", word)

            if x < 0 and "*" not in name:
                continue
            bones[sided(name)] = {
                "name": sided(name),
                "parent": None if parent == "-" else sided(parent),
                "head": np.array(head.split(","), float) * [x, 1, 1],
                "tail": np.array(tail.split(","), float) * [x, 1, 1],
                "deform": "control" not in marks,
                "skinned": not {"control", "bare"} & set(marks),
                "shaped": "shaped" in marks,
                "constraints": [
                    (kind, {k: sided(v) if "subtarget" in k else v for k, v in settings.items()})
                    for owner, kind, settings in constraints
                    if owner == name
                ],
            }
            prefix = side if "*" in name else ""
            truth |= {prefix + mark[1:]: sided(name) for mark in marks if mark[0] == "="}
    return list(bones.values()), truth


RIGS = {
    "human": parsed(_HUMAN),
    "biped": parsed(_BIPED),
    "mmd": parsed(_MMD, _MMD_CONSTRAINTS, "左右"),
    "mmd suffixed, as FBX": parsed(_MMD, rename=_suffixed),
    "wings": parsed(_HUMAN + _WINGS),
    "digitigrade": parsed(_TRUNK + _ARMS + _DIGITIGRADE),
    "digitigrade with IK": parsed(
        _TRUNK + _ARMS + _DIGITIGRADE + "Goal.* - .1,.02,.06 .1,.12,.06 control",
        [("Hock.*", "IK", {"subtarget": "Goal.*", "chain_count": 3})],
    ),
    "loose feet": parsed(_LOOSE, [("Shin.*", "IK", {"subtarget": "Foot.*"})]),
    "loose hands and feet": parsed(_LOOSE.replace("Hand.* Forearm.*", "Hand.* -")),
    "controls": parsed(_HUMAN + _CONTROLS, _CONTROL_CONSTRAINTS),
    "three chains": parsed(_HUMAN + _CHAINS, _CHAIN_CONSTRAINTS),
}
SKIRTED = parsed(_HUMAN + "Skirt Root 0,-.1,.95 0,-.15,.7")[0]
HARPY = parsed(_TRUNK + _LEGS + _WINGS)[0]
FOUR_ARMS = parsed(_HUMAN + _LOWER_ARMS)[0]


def arrays(bones):
    """The bone mapper's arguments."""
    names = [bone["name"] for bone in bones]
    parents = [names.index(bone["parent"]) if bone["parent"] else -1 for bone in bones]
    heads, tails = (np.array([bone[end] for bone in bones]) for end in ("head", "tail"))
    return names, parents, heads, tails, [bone["deform"] for bone in bones]
