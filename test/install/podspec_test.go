package install

import (
	"fmt"
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"
)

// These are the parts of a pod that podman can imitate. tools/kubecheck
// holds the manifests to the real API types.
type podSpec struct {
	HostNetwork    bool `yaml:"hostNetwork"`
	Containers     []container
	InitContainers []container `yaml:"initContainers"`
	Volumes        []struct {
		Name     string
		HostPath *struct{ Path string } `yaml:"hostPath"`
	}
}

type container struct {
	Args  []string
	Ports []struct {
		ContainerPort int `yaml:"containerPort"`
	}
	LivenessProbe   probe `yaml:"livenessProbe"`
	ReadinessProbe  probe `yaml:"readinessProbe"`
	Resources       struct{ Limits struct{ Memory string } }
	SecurityContext struct {
		AllowPrivilegeEscalation bool                  `yaml:"allowPrivilegeEscalation"`
		ReadOnlyRootFilesystem   bool                  `yaml:"readOnlyRootFilesystem"`
		SeccompProfile           struct{ Type string } `yaml:"seccompProfile"`
		Capabilities             struct{ Add, Drop []string }
	} `yaml:"securityContext"`
	VolumeMounts []struct {
		Name      string
		MountPath string `yaml:"mountPath"`
		ReadOnly  bool   `yaml:"readOnly"`
	} `yaml:"volumeMounts"`
}

type probe struct {
	HTTPGet struct{ Path string } `yaml:"httpGet"`
}

func readPodSpec(t *testing.T, file string) podSpec {
	t.Helper()
	var daemonSet struct {
		Spec struct{ Template struct{ Spec podSpec } }
	}
	check(t, yaml.Unmarshal([]byte(read(t, repository, "deploy/kubernetes", file)), &daemonSet))
	return daemonSet.Spec.Template.Spec
}

// runContainer runs a container as a kubelet on the node would, but for the algorithm's name.
func (n node) runContainer(pod podSpec, c container, mode string) string {
	n.t.Helper()
	security := c.SecurityContext
	args := []string{
		mode,
		"--cap-drop=" + strings.Join(security.Capabilities.Drop, ","),
		"--cap-add=" + strings.Join(security.Capabilities.Add, ","),
		fmt.Sprint("--read-only=", security.ReadOnlyRootFilesystem), "--read-only-tmpfs=false",
	}
	if security.SeccompProfile.Type == "Unconfined" {
		args = append(args, "--security-opt=seccomp=unconfined")
	}
	if !security.AllowPrivilegeEscalation {
		args = append(args, "--security-opt=no-new-privileges")
	}
	if limit := c.Resources.Limits.Memory; limit != "" {
		args = append(args, "--memory="+strings.TrimSuffix(limit, "i"))
	}
	if pod.HostNetwork {
		args = append(args, "--network=ns:"+n.ns.Path)
	} else {
		args = append(args, "--network=none")
	}
	sources := map[string]string{}
	for _, volume := range pod.Volumes {
		sources[volume.Name] = n.config
		if volume.HostPath != nil {
			sources[volume.Name] = n.hostPath(volume.HostPath.Path)
		}
	}
	for _, mount := range c.VolumeMounts {
		access := "rw"
		if mount.ReadOnly {
			access = "ro"
		}
		args = append(args, "--volume="+sources[mount.Name]+":"+mount.MountPath+":"+access)
	}
	args = append(args, image)
	for _, arg := range c.Args {
		args = append(args, strings.ReplaceAll(arg, "$(NODE_IP)", "127.0.0.1"))
	}
	return n.podman("run", append(args, n.private()...)...)
}
