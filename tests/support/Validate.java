import java.nio.file.Path;
import org.mobilitydata.gtfsvalidator.runner.ApplicationType;
import org.mobilitydata.gtfsvalidator.runner.ValidationRunner;
import org.mobilitydata.gtfsvalidator.runner.ValidationRunnerConfig;
import org.mobilitydata.gtfsvalidator.util.VersionResolver;

/** Runs MobilityData's validator on a feed, with its reports in a folder. */
class Validate {
  public static void main(String[] words) {
    var config = ValidationRunnerConfig.builder().setSkipValidatorUpdate(true);
    config.setGtfsSource(Path.of(words[0]).toUri()).setOutputDirectory(Path.of(words[1]));
    new ValidationRunner(new VersionResolver(ApplicationType.CLI)).run(config.build());
    System.exit(0);
  }
}
